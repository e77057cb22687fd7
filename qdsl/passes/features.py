"""Lists what a network uses beyond the plainest kind, so that no method can overlook a feature."""

import math
from collections.abc import Iterator
from typing import Literal, get_args

from qdsl.ir.distributions import Bursts, MarkovArrivals, Renewal, Replay, VaryingPoisson
from qdsl.ir.network import Branch, Dispatch, JobClass, Network, Station, Switch, Target, subtargets
from qdsl.ir.source import Reason
from qdsl.ir.terms import Constant, Count, leaves
from qdsl.passes.chains import Chains
from qdsl.passes.graph import FlowGraph

Feature = Literal[
    "ps", "lcfs", "lcfs_preemptive", "random", "sjf", "srpt", "edf", "llf", "priority",
    "load-dependent speed", "state-dependent speed", "drop", "block", "patience", "breakdowns", "region",
    "renewal arrivals", "varying arrivals", "markov arrivals", "bursts", "batch", "visits", "trace",
    "round_robin", "shortest_queue", "fork", "state-dependent routing", "undecided chain",
]  # fmt: skip
EVERY_FEATURE: tuple[Feature, ...] = get_args(Feature)
KEEP_FLOWS: tuple[Feature, ...] = (
    "ps", "lcfs", "lcfs_preemptive", "random", "sjf", "srpt", "edf", "llf", "priority", "breakdowns",
    "renewal arrivals", "markov arrivals", "bursts", "batch", "visits", "round_robin", "trace",
)  # fmt: skip
"""With only these, the traffic equations give the flows."""
_Found = Iterator[tuple[str, Reason]]


def find_features(network: Network, graph: FlowGraph, chains: Chains) -> dict[str, Reason]:
    """Each `Feature` that some job meets, with the first place that uses it."""
    found: list[tuple[str, Reason]] = []
    for station in network.stations:
        if station.name in graph.at_node:
            found += _of_station(station, {graph.positions[p].job_class for p in graph.at_node[station.name]})
    for region in network.regions:
        if region.is_limited:
            found.append(("region", Reason(f"region '{region.name}' has a limit", span=region.where("limit"))))
    for name in dict.fromkeys(position.job_class for position in graph.positions):
        found += _of_class(graph.classes[name])
    for target in {id(route.target): route.target for route in graph.routes if route}.values():
        found += _of_target(target)
    for position in chains.undecided:
        job_class = graph.classes[graph.positions[position].job_class]
        message = f"chance decides for good which part of the network a job of '{job_class.name}' stays in"
        found.append(("undecided chain", Reason(message, span=job_class.where("population"))))
    features: dict[str, Reason] = {}
    for feature, reason in found:
        features.setdefault(feature, reason)
    return features


def priority_level(station: Station, job_class: str) -> int:
    """0 is the highest. Classes that the priority leaves out share the lowest level."""
    return next((rank for rank, level in enumerate(station.priority) if job_class in level), len(station.priority))


def _of_station(station: Station, visitors: set[str]) -> _Found:
    def uses(feature: str, what: str, key: str) -> tuple[str, Reason]:
        return feature, Reason(f"station '{station.name}' has {what}", span=station.where(key))

    if station.discipline != "fcfs" and not station.is_delay:
        yield uses(station.discipline, f"the discipline {station.discipline}", "discipline")
    if not station.is_delay and len({priority_level(station, visitor) for visitor in visitors}) > 1:
        yield uses("priority", "a priority", "priority")
    if leaves(station.speed) == [Count("jobs", (station.name,))]:
        yield uses("load-dependent speed", "a speed that depends on its load", "speed")
    elif station.constant_speed is None:
        yield uses("state-dependent speed", "a speed that depends on more than its own load", "speed")
    if math.isfinite(station.capacity):
        yield uses(station.when_full, f"a capacity (when full: {station.when_full})", "capacity")
    if station.can_be_abandoned:
        yield uses("patience", "jobs of limited patience", "patience")
    if any(isinstance(station.service(visitor), Replay) for visitor in visitors):
        yield uses("trace", "service times from a trace", "service")
    if station.uptime:
        yield uses("breakdowns", "breakdowns (uptime, downtime)", "uptime")


def _of_class(job_class: JobClass) -> _Found:
    def uses(feature: str, what: str, key: str) -> tuple[str, Reason]:
        return feature, Reason(f"class '{job_class.name}' has {what}", span=job_class.where(key))

    match job_class.arrivals:
        case Renewal(Replay()):
            yield uses("trace", "arrivals from a trace", "arrivals")
        case Renewal():
            yield uses("renewal arrivals", "arrivals that are not Poisson", "arrivals")
        case VaryingPoisson():
            yield uses("varying arrivals", "an arrival rate that varies with time", "arrivals")
        case MarkovArrivals():
            yield uses("markov arrivals", "Markov arrivals (map, mmpp)", "arrivals")
        case Bursts():
            yield uses("bursts", "arrivals in bursts", "arrivals")
    if job_class.batch:
        yield uses("batch", "batch arrivals", "batch")
    if job_class.visits:
        yield uses("visits", "visit counts in place of routes", "visits")


def _of_target(target: Target) -> _Found:
    for part in subtargets(target):
        if isinstance(part, Dispatch) and part.policy != "random":
            yield part.policy, Reason(f"a route uses {part.policy}", span=part.span)
        weighed_by_state = isinstance(part, Branch) and not all(isinstance(share, Constant) for share, _ in part.arms)
        if weighed_by_state or isinstance(part, Switch):
            yield "state-dependent routing", Reason("a route depends on the state", span=part.span)
