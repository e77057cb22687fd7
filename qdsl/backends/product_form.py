"""Product-form weights and their convolution. Everything is kept as logarithms, so nothing can overflow."""

import math
from collections.abc import Iterable, Iterator, Sequence, Set

import numpy as np
from attrs import frozen

from qdsl.backends.refusal import Declined
from qdsl.backends.uniformization import log_factorials
from qdsl.ir.network import Station
from qdsl.ir.terms import Count, evaluate
from qdsl.passes.facts import Facts
from qdsl.passes.traffic import Array

SECONDS_PER_TERM = 3e-8
"""The rough cost of one term of a convolution."""


@frozen(eq=False)
class Weights:
    """The logarithm of a station's factor with n jobs: `head[n]`, and beyond the head `ratio` more for each job."""

    head: Array
    ratio: float = -math.inf

    def up_to(self, jobs: int) -> Array:
        beyond = self.head[-1] + self.ratio * np.arange(1, jobs + 2 - len(self.head))
        return np.concatenate([self.head[: jobs + 1], beyond])

    def convolve(self, constants: Array) -> Array:
        """The normalising constants of a network with this station added."""
        size = len(constants)
        if size == 1 or constants[1] == -math.inf:  # the empty network
            return np.asarray(self.up_to(size - 1) + constants[0])
        *finite, last = self.head[:size]
        result = np.full(size, -math.inf)
        result[len(finite) :] = last + geometric_sums(constants[: size - len(finite)], self.ratio)
        for jobs, weight in enumerate(finite):
            np.logaddexp(result[jobs:], weight + constants[: size - jobs], out=result[jobs:])
        return result


def geometric_sums(constants: Array, ratio: float) -> Array:
    if ratio == -math.inf:
        return constants
    powers = ratio * np.arange(len(constants))
    return np.asarray(np.logaddexp.accumulate(constants - powers) + powers)


def empty_network(jobs: int) -> Array:
    return Weights(np.zeros(1)).up_to(jobs)


def log_sum(logs: Array) -> float:
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum()) if top > -math.inf else top


def normalised(logs: Array) -> Array:
    return np.asarray(np.exp(logs - log_sum(logs)))


def speeds(station: Station, jobs: int) -> Array:
    """The factor by which a load-dependent speed multiplies the rate, with 1 to `jobs` jobs present."""
    if station.constant_speed is not None:
        return np.ones(jobs)
    counts = np.arange(1.0, jobs + 1)
    factors = np.broadcast_to(evaluate(station.speed, {Count("jobs", (station.name,)): counts}), counts.shape)
    if (wrong := ~((factors > 0) & np.isfinite(factors))).any():
        first = wrong.argmax()
        raise Declined(
            f"the speed of '{station.name}' is {factors[first]:g} with {first + 1} jobs", station.where("speed")
        )
    return factors


def station_weights(station: Station, load: float, jobs: int) -> Weights:
    """`load` is visits times mean service time."""
    if load == 0:
        return Weights(np.zeros(1))
    if station.constant_speed is None:
        rates = np.minimum(np.arange(1, jobs + 1), station.servers) * speeds(station, jobs)
        return Weights(np.concatenate([[0], np.cumsum(np.log(load / rates))]))
    length = int(min(station.servers, jobs + 1))
    ratio = -math.inf if station.is_delay else math.log(load / station.servers)
    return Weights(math.log(load) * np.arange(length) - log_factorials(length), ratio)


def station_loads(facts: Facts, positions: Iterable[int]) -> dict[str, float]:
    loads: dict[str, float] = {}
    for position in positions:
        if (node := facts.graph.positions[position].node) in facts.graph.stations:
            loads[node] = loads.get(node, 0.0) + float(facts.flows[position] * facts.service_means[position])
    return loads


class ClosedNetwork:
    """A product-form network of one closed chain. Loads are scaled so that the bottleneck's is 1 a server."""

    def __init__(self, facts: Facts, population: int) -> None:
        self.stations = facts.graph.stations
        self.population = population
        loads = station_loads(facts, facts.chains.closed[0].positions)
        self.scale = max(load / min(self.stations[name].servers, population + 1) for name, load in loads.items())
        self.loads = {name: load / self.scale for name, load in loads.items()}

    def weights(self, name: str) -> Weights:
        return station_weights(self.stations[name], self.loads.get(name, 0.0), self.population)

    def is_plain_delay(self, name: str) -> bool:
        return self.stations[name].is_delay and self.stations[name].constant_speed is not None

    def width(self, name: str) -> float:
        """How many terms each constant takes when the station is added."""
        station = self.stations[name]
        return min(station.servers if station.constant_speed else math.inf, self.population + 1)

    def constants(self, names: Iterable[str], base: Array | None = None) -> Array:
        """Of the given stations together, added to `base`. Delays merge into one, which goes first as that is free."""
        constants = empty_network(self.population) if base is None else base
        ordered = sorted(names, key=lambda name: (-self.width(name), name))
        if delays := [name for name in ordered if self.is_plain_delay(name)]:
            load = sum(self.loads.get(name, 0.0) for name in delays)
            constants = station_weights(self.stations[delays[0]], load, self.population).convolve(constants)
        for name in ordered:
            if not self.is_plain_delay(name):
                constants = self.weights(name).convolve(constants)
        return constants

    def complements(self, groups: Sequence[Set[str]]) -> Iterator[Array]:
        """For each group, the constants of the network without it. Halving shares the work: O(M log M) convolutions."""

        def divide(groups: Sequence[Set[str]], base: Array, pending: Set[str]) -> Iterator[Array]:
            needed = set().union(*groups)
            base = self.constants(pending - needed, base)
            if len(groups) == 1:
                yield base
            else:
                for half in (groups[: len(groups) // 2], groups[len(groups) // 2 :]):
                    yield from divide(half, base, pending & needed)

        return divide(groups, empty_network(self.population), self.loads.keys()) if groups else iter(())

    def seconds(self, singled_out: Set[str] = frozenset()) -> float:
        """The cost of the constants, with those of the complement of each station singled out."""
        rounds = math.log2(len(singled_out) + 1) + 1
        widths = [self.width(name) for name in self.loads if not self.is_plain_delay(name) or name in singled_out]
        if widths and not any(map(self.is_plain_delay, self.loads)) and not singled_out:
            widths.remove(max(widths))
        return rounds * (sum(widths) + 1) * (self.population * SECONDS_PER_TERM + 5e-6)


def decline_unless_one_chain(facts: Facts) -> None:
    if facts.chains.open and facts.chains.closed:
        raise Declined("the network has both open and closed classes")
    if len(facts.chains.closed) > 1:
        job_class = facts.graph.classes[facts.graph.positions[facts.chains.closed[1].positions[0]].job_class]
        raise Declined(f"the network has {len(facts.chains.closed)} closed chains", job_class.span)
