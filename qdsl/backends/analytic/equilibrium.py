"""Turns a product-form equilibrium into answers: averages, state probabilities, and passage means by Little's law."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdsl.backends.method import Result, Solver, Tier, decline_if_transient
from qdsl.backends.refusal import Declined, decline_if
from qdsl.ir.network import Station
from qdsl.ir.questions import Mean, Measure, PassageMeasure, StateProbability
from qdsl.ir.terms import Count, Term, evaluate, leaves
from qdsl.passes.clocks import clock_flows
from qdsl.passes.ledger import lossless_ledger, ratio_of
from qdsl.passes.traffic import Array

MOST_CELLS = 3e7
"""Of a joint distribution of queue lengths."""
Group = tuple[str, ...]


class Levels(NamedTuple):
    jobs: float
    waiting: float
    busy: float

    @classmethod
    def of(cls, station: Station, probabilities: Array) -> "Levels":
        jobs = np.arange(len(probabilities))
        busy = np.minimum(jobs, station.servers)
        return cls(*(float((probabilities * level).sum()) for level in (jobs, jobs - busy, busy)))


class ProductFormSolver(Solver):
    backend, tier = "analytic", Tier.CLOSED_FORM

    @abstractmethod
    def equilibrium_cost(self) -> float: ...

    @abstractmethod
    def equilibrium(self) -> tuple[Array, dict[str, Array]]:
        """The flow into each position, and the mean `jobs`, `waiting` and `busy` there."""

    @abstractmethod
    def joint_cost(self, groups: Sequence[Group], condition: Term) -> float:
        """Raises Declined if the joint distribution would be too large."""

    @abstractmethod
    def joint(self, groups: Sequence[Group], condition: Term) -> Array:
        """The joint distribution of the numbers of jobs in disjoint groups of stations: one axis a group."""

    def check_network(self) -> None:
        decline_if(self.facts.not_product_form())
        super().check_network()

    def cost(self, measure: Measure) -> float:
        decline_if_transient(measure)
        if isinstance(measure, StateProbability):
            return self.joint_cost(self._groups(measure.condition), measure.condition)
        if isinstance(measure, PassageMeasure):
            passage = self.facts.passages[measure.passage]
            decline_if(self.facts.lacks_routes(passage))
            if measure.kind not in ("mean", "finished"):
                raise Declined("it gives a passage's mean, not its distribution")
            if passage.repeat > 1 and not self.facts.always_finishes(passage):
                raise Declined("a job may leave between repeats", passage.span)
        return self.equilibrium_cost()

    def solve(self, measure: Measure) -> Result:
        if isinstance(measure, Mean):
            return Result(ratio_of(measure, self.facts).of(self._ledger))
        if isinstance(measure, StateProbability):
            return Result(self._probability(measure.condition))
        assert isinstance(measure, PassageMeasure)
        return Result(self._passage(measure))

    def spread(self, levels: dict[str, Levels]) -> dict[str, Array]:
        """Each station's levels, shared among its classes in proportion to the work they bring."""
        work = self.facts.flows * self.facts.service_means
        table = np.zeros((len(work), 3))
        for name, level in levels.items():
            positions = self.facts.graph.at_node[name]
            if total := work[positions].sum():
                table[positions] = np.outer(work[positions] / total, level)
        return dict(zip(Levels._fields, table.T, strict=True))

    @functools.cached_property
    def _ledger(self) -> dict[str, Array]:
        flows, levels = self.equilibrium()
        return lossless_ledger(self.facts, flows, **levels)

    def _passage(self, measure: PassageMeasure) -> float:
        """A running clock is like a class: the network stays product-form, and each visit takes its usual mean."""
        flows = self._ledger["served"]
        clocks = clock_flows(self.facts.steps[measure.passage], flows)
        if measure.kind == "finished":
            return min(clocks.finished / clocks.started, 1.0)
        levels = np.zeros((len(flows), 2))  # before and after the start of service
        for p in self.facts.graph.select(None):
            if self.facts.station(p).discipline == "fcfs":
                levels[p] = self._ledger["waiting"][p], self._ledger["busy"][p]
            else:
                levels[p, 1] = self._ledger["jobs"][p]
        times = np.divide(levels, flows[:, None], out=np.zeros_like(levels), where=flows[:, None] > 0).ravel()
        once = float((clocks.running * clocks.will_finish * times).sum()) / clocks.finished
        return once * self.facts.passages[measure.passage].repeat

    def _stations_of(self, count: Count) -> list[str]:
        graph = self.facts.graph
        chosen = set(graph.select(count.stations, count.classes)) & self.facts.live
        names = list(dict.fromkeys(graph.positions[position].node for position in sorted(chosen)))
        if chosen != set(graph.select(names)) & self.facts.live:
            raise Declined("it gives the distribution of a station's jobs, not of one class among them")
        return [name for name in names if count.kind == "jobs" or graph.stations[name].has_queue]

    def _groups(self, condition: Term) -> list[Group]:
        """The coarsest partition of stations whose totals settle the condition."""
        roles: dict[str, list[object]] = {}
        for count in counts_in(condition):
            for name in self._stations_of(count):
                roles.setdefault(name, []).append(count if count.kind == "jobs" else name)
        groups: dict[tuple[object, ...], list[str]] = {}
        for name, role in roles.items():
            groups.setdefault(tuple(role), []).append(name)
        return [tuple(group) for group in groups.values()]

    def _probability(self, condition: Term) -> float:
        groups = self._groups(condition)
        joint = self.joint(groups, condition) if groups else np.ones(())
        totals: dict[Group, Array] = dict(zip(groups, np.indices(joint.shape, dtype=float, sparse=True), strict=True))
        values = {}
        for count in counts_in(condition):
            names = set(self._stations_of(count))
            served = {g: self.facts.graph.stations[g[0]].servers if count.kind == "waiting" else 0 for g in groups}
            values[count] = sum(np.maximum(totals[group] - served[group], 0) for group in groups if group[0] in names)
        holds = np.broadcast_to(np.asarray(evaluate(condition, values), dtype=bool), joint.shape)
        return min(float(joint[holds].sum()), 1.0)


def counts_in(condition: Term) -> list[Count]:
    return [leaf for leaf in leaves(condition) if isinstance(leaf, Count)]


def grid_seconds(sizes: Sequence[float]) -> float:
    if (cells := math.prod(sizes)) > MOST_CELLS or len(sizes) > 24:
        raise Declined(f"the joint distribution of {len(sizes)} queue lengths has too many values")
    return cells * 3e-8
