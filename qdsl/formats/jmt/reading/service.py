"""The service of one class at one station."""

import itertools
import math

from attrs import frozen

from qdsl.formats.jmt.reading import bounds
from qdsl.formats.jmt.reading.document import quoted
from qdsl.formats.jmt.reading.drawing import Drawing, Node
from qdsl.formats.jmt.reading.formulas import Formula
from qdsl.formats.jmt.reading.laws import Law, Stretch, constant, read_law
from qdsl.formats.jmt.reading.parameters import JobClass, Parameter

_SCALABLE = ("exp", "deterministic", "erlang", "gamma", "uniform", "pareto")
"""Those whose shape JMT keeps when it sets their mean."""


@frozen
class ByLoad:
    """JSIM draws the whole time as service starts, by the number of jobs then present."""

    steps: tuple[tuple[int, str], ...]
    """The least number of jobs for each distribution."""


def read_service(drawing: Drawing, node: Node, job_class: JobClass, most_jobs: float = math.inf) -> Law | ByLoad:
    strategy = node.sections[1].of_kind("ServiceStrategy").for_class(job_class)
    if strategy.kind == "ServiceTimeStrategy":
        return read_times(drawing, strategy[0], strategy[1])
    if strategy.kind == "LoadDependentStrategy":
        return _by_load(drawing, strategy[0], most_jobs)
    if strategy.kind == "DisabledServiceTimeStrategy":
        message = (
            f"class {quoted(job_class.label)} comes to {quoted(node.label)}, where its service is disabled; "
            "as in JMT, it is served in no time"
        )
        drawing.findings.warn(message, strategy.element.span, "check the routing of that class")
    elif strategy.kind != "ZeroServiceTimeStrategy":
        raise strategy.unsupported(f"service by {quoted(strategy.kind)}", "give it a distribution")
    return constant(0)


def read_times(drawing: Drawing, distribution: Parameter, numbers: Parameter) -> Law:
    if (law := read_law(distribution, numbers, drawing.folder)).is_process:
        feature = f"correlated times ({law.name.upper()}) other than arrivals"
        raise distribution.unsupported(feature, "use a phase-type distribution")
    return law


def _by_load(drawing: Drawing, ranges: Parameter, most_jobs: float) -> ByLoad:
    by_least = {max(step[0].value.whole(), 1): step for step in (ranges[0], *ranges.parts)}
    starts = sorted(by_least)
    steps: list[tuple[int, str]] = []
    for least, beyond in zip(starts, [*starts[1:], math.inf], strict=True):
        step, first = by_least[least], least if steps else 1
        if first > most_jobs:
            break
        law = read_times(drawing, step[1], step[2])
        formula = Formula(step[3].value) if len(step.parts) > 3 and not step[3].is_null else None
        last = min(beyond - 1, most_jobs) if formula and formula.uses_load else first
        if len(steps) + last - first >= bounds.LOAD_STEPS:
            feature = f"load-dependent service with more than {bounds.LOAD_STEPS} means"
            raise step.unsupported(feature, "end with a range whose mean is a number, or give the station a capacity")
        step.element.budget.spend(int(last - first + 1) * 20, step.element)
        steps += [
            (n, _with_mean(law, formula.mean(n), step) if formula else law.text()) for n in range(first, int(last) + 1)
        ]
    return ByLoad(tuple(next(run) for _, run in itertools.groupby(steps, key=lambda step: step[1])))


def _with_mean(law: Law, mean: float, step: Parameter) -> str:
    if law.mean and math.isclose(law.mean, mean):
        return law.text()
    if law.name not in _SCALABLE or not law.mean:
        remedy = "give each range a fixed mean, or use an exponential, Erlang or gamma distribution"
        raise step.unsupported(f"a formula for the mean of a {law.name} distribution", remedy)
    return law.text(Stretch(mean / law.mean))
