"""What a model itself says about how long a simulation of it must be, and how far its intervals can be trusted."""

import math
from collections.abc import Iterator

import numpy as np

from qdsl.backends.refusal import Declined
from qdsl.backends.sim.intervals import Caveat
from qdsl.ir import distributions as ir
from qdsl.ir.questions import Mean, Measure, PassageMeasure
from qdsl.passes.clocks import timed_stages
from qdsl.passes.facts import Facts
from qdsl.passes.schedules import common_period, period_of
from qdsl.passes.stability import has_hidden_mode

SIGHTINGS = 50
"""How often a slow or rare thing must have had the chance to happen."""


def service_times(facts: Facts) -> list[float]:
    return [float(mean) for mean in facts.service_means if mean > 0]


def arrival_period(facts: Facts) -> float | None:
    """The time after which all varying arrival rates repeat; None if there are none."""
    varying = [c.arrivals.rate for c in facts.network.classes if isinstance(c.arrivals, ir.VaryingPoisson)]
    periods = [period for rate in varying if (period := period_of(rate))]
    period = common_period(periods)
    if varying and (period is None or len(periods) < len(varying)):
        raise Declined("the arrival rates do not repeat with a common period, so there is no long run")
    return period


def slowest_time(facts: Facts) -> float:
    """The longest spell that the model can spend in one mode."""
    laws = [law for s in facts.graph.visited for law in (s.uptime, s.downtime) if law]
    times = [size for law in laws for _, size in _parts(law)]
    times += [float(facts.service_means[position]) for position in facts.live]
    for job_class in facts.network.classes:
        if isinstance(job_class.arrivals, ir.MarkovArrivals):
            decays = np.abs(np.linalg.eigvals(np.add(job_class.arrivals.d0, job_class.arrivals.d1)))
            times += [float(1 / decay) for decay in decays if decay > 1e-12 * decays.max()]
    return max(times, default=0.0)


def rarest_work(facts: Facts) -> float:
    """One in how many services is of the rarest kind that is long enough to matter to the queues."""
    kinds = [
        (facts.flows[position] * chance, size / (facts.station(position).constant_speed or 1))
        for position in facts.graph.select(None)
        if not facts.station(position).is_delay or facts.passages
        for chance, size in _parts(facts.service(position))
    ]
    flow, second_moment = facts.flows[facts.graph.select(None)].sum(), sum(rate * size**2 for rate, size in kinds)
    return float(max((flow / rate for rate, size in kinds if rate * size**2 > 0.01 * second_moment), default=1.0))


def trace_round(facts: Facts) -> float:
    """About how many completions it takes to get once through every trace; 0 if there is none."""
    graph = facts.graph
    laws = {position: facts.service(position) for position in graph.select(None) if position in facts.live}
    for position in graph.sources:
        if isinstance(arrivals := graph.classes[graph.positions[position].job_class].arrivals, ir.Renewal):
            laws[position] = arrivals.gap
    flow = float(facts.flows[graph.select(None)].sum())
    return max(
        (
            len(law.values) * max(flow / facts.flows[position] if facts.flows[position] else len(laws), 1)
            for position, law in laws.items()
            if isinstance(law, ir.Replay)
        ),
        default=0.0,
    )


def _parts(law: ir.Distribution) -> Iterator[tuple[float, float]]:
    """The chances and typical sizes of the kinds of value that make up a distribution's second moment."""
    match law:
        case ir.Mixture(shares, parts):
            for share, part in zip(shares, parts, strict=True):
                yield from ((share * chance, size) for chance, size in _parts(part))
        case ir.PhaseType(initial, generator):
            rates = -np.diag(generator)
            visits = np.linalg.solve(-np.array(generator).T, initial) * rates
            yield from ((min(float(v), 1.0), float(1 / rate)) for v, rate in zip(visits, rates, strict=True))
        case ir.Lognormal(mu, sigma):
            yield math.erfc(math.sqrt(2) * sigma) / 2, math.exp(min(mu + 2 * sigma**2, 100))
        case ir.Gamma(shape, mean) if shape < 1:
            yield shape, mean / shape
        case ir.Weibull(shape, scale) if shape < 1:
            yield math.exp(-2 / shape), scale * (2 / shape) ** (1 / shape)
        case _:
            yield 1.0, law.expectation()


def hidden_mode_caveat(facts: Facts) -> Caveat | None:
    if facts.lingering:
        node, job_class = facts.graph.positions[min(facts.lingering)]
        return Caveat(
            f"chance may decide for good whether jobs of '{job_class}' stay at '{node}', and a run shows one outcome"
        )
    for station in facts.network.stations:
        if station.constant_speed is None and has_hidden_mode(facts, station):
            message = (
                f"the speed of '{station.name}' gives it a second, long queue, which a run seldom enters or leaves"
            )
            return Caveat(f"{message}; this figure may describe only one of the two", is_fatal=True)
    return None


def heavy_tail_caveat(facts: Facts, measure: Measure) -> Caveat | None:
    if isinstance(measure, PassageMeasure) and measure.kind in ("mean", "std", "moment"):
        order = {"mean": 1, "std": 2}.get(measure.kind, int(measure.argument))
        positions = sorted({stage // 2 for stage in timed_stages(facts.steps[measure.passage])})
    elif isinstance(measure, Mean) and measure.kind in ("jobs", "waiting", "sojourn") and measure.at is None:
        order, positions = 1, facts.graph.select(measure.stations, measure.classes)
    else:
        return None
    caveat = None
    for name in dict.fromkeys(facts.graph.positions[position].node for position in positions):
        if not (station := facts.graph.stations.get(name)):
            continue
        laws = [facts.service(position) for position in facts.graph.at_node[name]]
        tail = min(law.tail_index() for law in (*laws, station.downtime) if law)
        # An unbounded queue that builds behind one long job costs one more moment.
        piles_up = (
            station.has_queue and station.discipline not in ("ps", "lcfs_preemptive", "srpt") and not station.patience
        )
        needed = order + (
            piles_up and math.isinf(station.capacity) and not facts.open.isdisjoint(facts.graph.at_node[name])
        )
        subject = f"'{name}' has a heavy tail (pareto shape {tail:g})"
        if tail <= needed:
            verb = "is" if tail <= order or station.servers == 1 else "may be"
            return Caveat(f"{subject}, so the true value {verb} infinite; ask for a quantile", is_fatal=True)
        if tail <= 2 * needed:
            caveat = Caveat(f"{subject}, so this figure converges slowly and its interval may be too narrow")
    return caveat
