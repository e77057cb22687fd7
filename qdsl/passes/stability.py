"""Finds open stations that get more work than they can do."""

import math
from collections.abc import Iterator

import numpy as np

from qdsl.errors import Diagnostic
from qdsl.ir.network import Station
from qdsl.ir.terms import Count, evaluate, leaves
from qdsl.passes.facts import Facts
from qdsl.passes.traffic import Array

LONG_QUEUE = 1_000_000
"""How far out a speed is followed."""


def open_load(facts: Facts, station: Station) -> float:
    """Work that arrives per unit time and per working server, or a lower bound on it where the flows are one."""
    work = sum(facts.flows[p] * facts.service_means[p] for p in facts.graph.select([station.name]) if p in facts.open)
    working = 1.0
    if station.uptime and station.downtime:
        working = 1 / (1 + station.downtime.expectation() / station.uptime.expectation())
    return float(work / (station.servers * working))


def _load_with_a_long_queue(facts: Facts, station: Station) -> float:
    """With a speed that varies: the least load, whether the other queues are empty or long too."""
    counts = [count for count in leaves(station.speed) if isinstance(count, Count)]
    own = [count for count in counts if count.classes is None and station.name in (count.stations or ())]
    if not own or len(counts) > len(own) + 1 or not (work := offered_work(facts, station)):
        return 0.0
    others = np.append(0.0, np.geomspace(1, LONG_QUEUE, 60)) if len(counts) > len(own) else np.zeros(1)
    fastest = max(
        float(np.max(evaluate(station.speed, dict.fromkeys(counts, others) | dict.fromkeys(own, float(length)))))
        * min(length, station.servers)
        for length in (LONG_QUEUE, LONG_QUEUE + 1, 1e3 * LONG_QUEUE)
    )
    return work / fastest if fastest > 0 else math.inf


def overloads(facts: Facts) -> Iterator[Diagnostic]:
    bounded = {name for region in facts.network.regions if region.is_limited for name in region.stations}
    for station in facts.network.stations:
        is_steady = station.constant_speed is not None
        if not is_steady and (station.can_be_abandoned or math.isfinite(station.capacity) or station.name in bounded):
            continue
        if (load := open_load(facts, station) if is_steady else _load_with_a_long_queue(facts, station)) >= 1 - 1e-12:
            message = f"station '{station.name}' is overloaded: its load is {load:.4g}, so its queue grows without end"
            servers = f"{math.floor(load * station.servers * (1 + 1e-12)) + 1} servers" if is_steady else "more speed"
            remedy = f"give it {servers}, fewer arrivals or a capacity; or ask only about instants, with 'at ='"
            if not is_steady:
                message = f"{message} once it has become long"
            yield Diagnostic(message, station.span if is_steady else station.where("speed"), remedy)


def offered_work(facts: Facts, station: Station) -> float:
    """Per unit time, by open traffic, counting the jobs that the station itself turns away."""
    graph = facts.graph
    feeds = ((origin, p) for p in graph.select([station.name]) if p in facts.open for origin in set(graph.origins[p]))
    return float(
        sum(
            facts.flows[o] * (m.share or 0) * facts.service_means[p]
            for o, p in feeds
            for m in graph.moves[o]
            if m.target == p
        )
    )


def length_profile(station: Station, work: float) -> Array | None:
    """The log probability of each length, were a station whose speed follows its load a birth-death queue.

    Such a speed can make a second, long queue the likely one, beyond lengths too rare for anything else to pass.
    """
    if not work or leaves(station.speed) != [Count("jobs", (station.name,))]:
        return None
    jobs = np.arange(1.0, min(station.capacity, LONG_QUEUE) + 1)
    rates = np.minimum(jobs, station.servers) * evaluate(station.speed, {leaves(station.speed)[0]: jobs})
    if station.patience and station.has_queue:
        rates += np.maximum(jobs - station.servers, 0) / station.patience.expectation() * _mean_service(station)
    logs = np.append(0, np.cumsum(np.log(work / np.clip(np.nan_to_num(rates), 1e-30 * work, 1e30 * work))))
    return np.asarray(logs - logs.max())


def _mean_service(station: Station) -> float:
    return min(law.expectation() for _, law in station.services)


def furthest_likely(station: Station, work: float, depth: float) -> int:
    """The longest queue whose probability is within exp(-depth) of the likeliest; 0 if the speed does not follow it."""
    profile = length_profile(station, work)
    return 0 if profile is None else int(np.flatnonzero(profile > -depth)[-1])


def has_hidden_mode(facts: Facts, station: Station) -> bool:
    """Whether lengths that matter lie beyond a valley that a simulation is unlikely to cross."""
    profile = length_profile(station, offered_work(facts, station))
    if profile is None:
        return False
    beyond = np.maximum.accumulate(profile[::-1])[::-1]
    return bool(((np.maximum.accumulate(profile) - profile > 12) & (beyond - profile > 6) & (beyond > -12)).any())
