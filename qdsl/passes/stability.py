"""Finds open stations that get more work than they can do."""

import math
from collections.abc import Iterator

from qdsl.errors import Diagnostic
from qdsl.ir.network import Station
from qdsl.passes.facts import Facts


def open_load(facts: Facts, station: Station) -> float:
    """Work that arrives per unit time and per working server, or a lower bound on it where the flows are one."""
    work = sum(facts.flows[p] * facts.service_means[p] for p in facts.graph.select([station.name]) if p in facts.open)
    working = 1.0
    if station.uptime and station.downtime:
        working = 1 / (1 + station.downtime.expectation() / station.uptime.expectation())
    return float(work / (station.servers * working))


def overloads(facts: Facts) -> Iterator[Diagnostic]:
    for station in facts.network.stations:
        if station.constant_speed is not None and (load := open_load(facts, station)) >= 1 - 1e-12:
            needed = math.floor(load * station.servers * (1 + 1e-12)) + 1
            message = f"station '{station.name}' is overloaded: its load is {load:.4g}, so its queue grows without end"
            remedy = (
                f"give it {needed} servers, faster service, fewer arrivals or a capacity;"
                " or ask about one instant, as in jobs(X, at = ...)"
            )
            yield Diagnostic(message, station.span, remedy)
