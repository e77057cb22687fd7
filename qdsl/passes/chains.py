"""Splits the positions into those of open traffic and the closed chains."""

from attrs import frozen

from qdsl.passes.graph import FlowGraph


@frozen
class Chain:
    """A set of positions that its jobs never leave, and all of which they keep visiting."""

    positions: tuple[int, ...]
    population: int


@frozen
class Chains:
    open: tuple[int, ...]
    """The positions that arriving jobs can reach."""
    closed: tuple[Chain, ...]
    undecided: tuple[int, ...]
    """Starting positions from which chance decides the chain that a job ends up in."""

    @property
    def live(self) -> set[int]:
        """The positions that are still visited in the long run."""
        return set(self.open).union(*(chain.positions for chain in self.closed))


def closed_placements(graph: FlowGraph) -> list[tuple[int, int]]:
    return [(at, jobs) for at, jobs in graph.placements if not graph.classes[graph.positions[at].job_class].arrivals]


def find_chains(graph: FlowGraph) -> Chains:
    placements = closed_placements(graph)
    traps: list[list[int]] = []
    fates: dict[int, list[int]] = {}
    for position in reversed(graph.downstream(at for at, _ in placements)):
        if position not in fates:
            traps.append(_trap_below(graph, position))
            for feeder in graph.upstream(traps[-1]):
                fates.setdefault(feeder, []).append(len(traps) - 1)
    populations = [0] * len(traps)
    for at, jobs in placements:
        populations[fates[at][0]] += jobs
    closed = (Chain(tuple(sorted(trap)), jobs) for trap, jobs in zip(traps, populations, strict=True))
    return Chains(
        open=tuple(graph.downstream(graph.sources)),
        closed=tuple(sorted(closed, key=lambda chain: chain.positions)),
        undecided=tuple(at for at, _ in placements if len(fates[at]) > 1),
    )


def _trap_below(graph: FlowGraph, position: int) -> list[int]:
    while True:
        below, returning = graph.downstream([position]), set(graph.upstream([position]))
        beyond = [other for other in below if other not in returning]
        if not beyond:
            return below
        position = beyond[-1]
