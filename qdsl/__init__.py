"""A small language for queueing networks. What is listed here is the public API; all else is private."""

from qdsl._version import __version__
from qdsl.api.distribution import Distribution
from qdsl.api.model import Model, load, parse
from qdsl.api.outcomes import Interrupted, NoAnswerError, PrecisionWarning
from qdsl.errors import Diagnostic, ModelError, QdslError
from qdsl.ir.answers import Answer, Verdict
from qdsl.report.lengths import RunLengths
from qdsl.report.plans import Plan
from qdsl.report.results import Report

__all__ = [
    "Answer",
    "Diagnostic",
    "Distribution",
    "Interrupted",
    "Model",
    "ModelError",
    "NoAnswerError",
    "Plan",
    "PrecisionWarning",
    "QdslError",
    "Report",
    "RunLengths",
    "Verdict",
    "__version__",
    "load",
    "parse",
]
