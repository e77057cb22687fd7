"""Closed product-form networks of one chain."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from qdsl.backends.analytic.equilibrium import Group, Levels, ProductFormSolver, grid_seconds
from qdsl.backends.product_form import ClosedNetwork, decline_unless_one_chain, normalised
from qdsl.backends.refusal import Declined
from qdsl.ir.terms import Term
from qdsl.passes.traffic import Array


class Convolution(ProductFormSolver):
    """Buzen's convolution, with positive terms only: O(jobs x servers), summed over the stations."""

    name = "convolution"
    handles = ("ps", "lcfs_preemptive", "load-dependent speed", "visits")

    def check_network(self) -> None:
        if not self.facts.chains.closed:
            raise Declined("the network is not closed")
        super().check_network()
        decline_unless_one_chain(self.facts)

    @functools.cached_property
    def _network(self) -> ClosedNetwork:
        return ClosedNetwork(self.facts, self.facts.chains.closed[0].population)

    @functools.cached_property
    def _uneven(self) -> list[str]:
        """The stations whose rate varies with their load, so that their means need their whole distribution."""
        return [
            name
            for name in self._network.loads
            if self._network.width(name) > 1 and not self._network.is_plain_delay(name)
        ]

    @functools.cached_property
    def _seconds(self) -> float:
        return self._network.seconds(set(self._uneven))

    def equilibrium_cost(self) -> float:
        return self._seconds

    def equilibrium(self) -> tuple[Array, dict[str, Array]]:
        network = self._network
        constants = network.constants(network.loads)
        falling = constants[-2::-1] - constants[-1]  # log G(N - k) / G(N), for k from 1
        steps = np.arange(1, network.population + 1)
        levels = {}
        for name, rest in zip(self._uneven, network.complements([{name} for name in self._uneven]), strict=True):
            marginal = normalised(network.weights(name).up_to(network.population) + rest[::-1])
            levels[name] = Levels.of(network.stations[name], marginal)
        for name, load in network.loads.items():
            if name not in levels and load:
                busy = load * math.exp(falling[0])
                waiting = 0.0
                if not network.is_plain_delay(name):  # sums P(n >= k) from k = 2
                    waiting = float(np.exp(np.maximum(steps[1:] * math.log(load) + falling[1:], -700)).sum())
                levels[name] = Levels(busy + waiting, waiting, busy)
        return self.facts.flows * (math.exp(falling[0]) / network.scale), self.spread(levels)

    def joint_cost(self, groups: Sequence[Group], condition: Term) -> float:
        return grid_seconds([self._network.population + 1] * len(groups)) + self._network.seconds()

    def joint(self, groups: Sequence[Group], condition: Term) -> Array:
        network = self._network
        rest = network.constants(network.loads.keys() - set().union(*groups))
        logs, taken = np.zeros(()), np.zeros((), dtype=np.int64)
        for group in groups:
            logs = np.add.outer(logs, network.constants(group))
            taken = np.add.outer(taken, np.arange(network.population + 1))
        return normalised(logs + np.append(rest[::-1], -np.inf)[np.minimum(taken, network.population + 1)])
