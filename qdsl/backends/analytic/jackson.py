"""Open product-form networks."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from qdsl.backends.analytic.equilibrium import Group, Levels, ProductFormSolver, grid_seconds
from qdsl.backends.product_form import SECONDS_PER_TERM, empty_network, normalised, station_loads, station_weights
from qdsl.backends.queues import erlang_c
from qdsl.backends.refusal import Declined
from qdsl.ir.terms import COMPARISONS, Apply, Constant, Count, Term, walk
from qdsl.passes.traffic import Array


class Jackson(ProductFormSolver):
    """Each station behaves as an independent M/M/c queue fed by the traffic equations (Jackson; BCMP for classes).

    The cost is that of the traffic equations.
    """

    name = "jackson"
    handles = ("ps", "lcfs_preemptive", "visits")

    def check_network(self) -> None:
        if self.facts.chains.closed:
            raise Declined("the network is not open")
        super().check_network()

    @functools.cached_property
    def _loads(self) -> dict[str, float]:
        return station_loads(self.facts, self.facts.chains.open)

    def equilibrium_cost(self) -> float:
        return 2e-5 * len(self.facts.graph.positions)

    def equilibrium(self) -> tuple[Array, dict[str, Array]]:
        levels = {}
        for name, load in self._loads.items():
            servers = self.facts.graph.stations[name].servers
            waiting = erlang_c(servers, load) * load / (servers - load)
            levels[name] = Levels(load + waiting, waiting, load)
        return self.facts.flows, self.spread(levels)

    def joint_cost(self, groups: Sequence[Group], condition: Term) -> float:
        extents = [self._extent(group, condition) for group in groups]
        widths = [
            sum(min(self.facts.graph.stations[name].servers, e) for name in g[1:])
            for g, e in zip(groups, extents, strict=True)
        ]
        convolving = sum(grid_seconds([e]) + w * e * SECONDS_PER_TERM for w, e in zip(widths, extents, strict=True))
        return convolving + grid_seconds([min(extent, self._horizon(condition) + 1) for extent in extents])

    def joint(self, groups: Sequence[Group], condition: Term) -> Array:
        joint, horizon = np.ones(()), self._horizon(condition)
        for group in groups:
            extent = self._extent(group, condition)
            constants = empty_network(extent)
            for name in group:
                constants = station_weights(self.facts.graph.stations[name], self._loads[name], extent).convolve(
                    constants
                )
            marginal = normalised(constants)
            if horizon < extent:
                marginal = np.append(marginal[: int(horizon)], marginal[int(horizon) :].sum())
            joint = np.multiply.outer(joint, marginal)
        return joint

    def _extent(self, group: Group, condition: Term) -> int:
        """A length beyond which the probability is negligible, even beside that of the furthest length named."""
        loads = [self._loads[name] for name in group]
        worst = max(self._loads[name] / self.facts.graph.stations[name].servers for name in group)
        decay = -math.log(worst) if worst else math.inf
        bulk = sum(loads) + 12 * math.sqrt(sum(loads)) + 40 + (45 + 3 * len(group)) / decay
        return int(bulk + min(self._furthest(condition), 20 * bulk))

    def _furthest(self, condition: Term) -> float:
        parts = list(walk(condition))
        named = max(
            (abs(part.value) for part in parts if isinstance(part, Constant) and math.isfinite(part.value)), default=0
        )
        queues = [
            self.facts.graph.stations[name]
            for part in parts
            if isinstance(part, Count) and part.kind == "waiting"
            for name in part.stations or self._loads
        ]
        return named + max((station.servers for station in queues if station.has_queue), default=0)

    def _horizon(self, condition: Term) -> float:
        """The length from which all longer queues are alike, if the condition only compares counts with numbers."""
        tests = [p for p in walk(condition) if isinstance(p, Apply) and p.operator not in ("and", "or", "not")]
        if all(test.operator in COMPARISONS and Constant in map(type, test.operands) for test in tests):
            return math.floor(self._furthest(condition)) + 1
        return math.inf
