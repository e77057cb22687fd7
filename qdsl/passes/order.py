"""Closed jobs that can never change places. Product form assumes that every order comes about."""

from collections.abc import Iterator

from qdsl.ir.source import Reason
from qdsl.passes.chains import Chain, Chains
from qdsl.passes.graph import FlowGraph


def _stations_of(chain: Chain, graph: FlowGraph) -> frozenset[str]:
    return frozenset(node for p in chain.positions if (node := graph.positions[p].node) in graph.stations)


def _all_single(discipline: str, names: frozenset[str], graph: FlowGraph) -> bool:
    return all((graph.stations[name].discipline, graph.stations[name].servers) == (discipline, 1) for name in names)


def stacked_in_order(graph: FlowGraph, chains: Chains) -> Iterator[Reason]:
    """It takes three stacks to reorder jobs; with fewer, even the means depend on how the jobs began."""
    seen: set[frozenset[str]] = set()
    for chain in chains.closed:
        names = _stations_of(chain, graph)
        if not 0 < len(names) <= 2 or not _all_single("lcfs_preemptive", names, graph):
            continue
        first = min(names)
        if names in seen or (len(names) == 1 and max(len(graph.at_node[first]), chain.population) > 1):
            message = f"the jobs at the lcfs_preemptive station '{first}' can never change places"
            yield Reason(message, span=graph.stations[first].where("discipline"))
        seen.add(names)


def queued_in_order(graph: FlowGraph, chains: Chains) -> set[str]:
    """The stations of fixed first-come rounds, where the means keep their form but the mix of classes may not."""
    found: set[str] = set()
    for chain in chains.closed:
        names = _stations_of(chain, graph)
        if _all_single("fcfs", names, graph) and all(
            len({graph.positions[stop].node for stop in graph.next_stops(p)}) == 1 for p in chain.positions
        ):
            found |= names
    return found
