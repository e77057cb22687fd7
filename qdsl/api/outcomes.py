"""How a run can fall short."""

from typing import Any

from qdsl.errors import Diagnostic, QdslError
from qdsl.report.results import Report


class NoAnswerError(QdslError):
    """No method can answer within its limits. `report` holds what could be answered, if a run was made."""

    def __init__(self, *diagnostics: Diagnostic, report: Report | None = None) -> None:
        super().__init__(*diagnostics)
        self.report = report


class Interrupted(KeyboardInterrupt):
    """A Ctrl-C during a run. `report` holds what was known by then: a Report, or of a sweep a Sweep."""

    def __init__(self, report: Any) -> None:
        super().__init__(report)
        self.report = report


class PrecisionWarning(UserWarning):
    """An estimate did not reach the asked precision, or its interval is in doubt."""
