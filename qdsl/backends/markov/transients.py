"""Questions about instants, and about how soon the long run is reached."""

import math
from collections.abc import Sequence

import numpy as np

from qdsl.backends.markov.equilibrium import BaseChain
from qdsl.backends.markov.linear import System, rate_matrix
from qdsl.backends.markov.propagation import Uniformized
from qdsl.backends.markov.tokens import OVERFLOWED
from qdsl.ir.questions import Mean, StateProbability

Instantaneous = Mean | StateProbability


def transient_values(base: BaseChain, measures: Sequence[Instantaneous]) -> tuple[dict[Instantaneous, float], float]:
    """All in one pass through time. Also gives the chance of having left the truncated chain by the last instant."""
    chain, size = base.chain, base.chain.size
    links = chain.links._replace(
        targets=np.where(chain.links.signals & OVERFLOWED, size, chain.links.targets).astype(np.int32)
    )
    uniformized = Uniformized(System(rate_matrix(links, size + 1), np.zeros(size + 1), base.meter))
    mass, now, values = chain.seeds.into(size), 0.0, {}
    for measure in sorted(measures, key=lambda measure: measure.at or 0):
        if measure.at and measure.at > now:
            mass, now = uniformized.advance(mass, measure.at - now), measure.at
        values[measure] = float((mass[:-1] * base.reward(measure)).sum())
    return values, float(mass[-1])


def settling_time(base: BaseChain, within: float) -> float:
    """When the total variation distance from the long run, which can only fall, gets down to `within`."""
    uniformized, limit = Uniformized(base.system), base.stationary.values

    def excess(mass: np.ndarray) -> float:
        return math.log(max(float(np.abs(mass - limit).sum()) / 2, 1e-300) / within)

    low, mass = 0.0, base.chain.seeds.into(base.chain.size)[:-1]
    if (above := excess(mass)) <= 0:
        return 0.0
    high = 1 / uniformized.rate
    while (below := excess(later := uniformized.advance(mass, high - low))) > 0:
        low, high, mass, above = high, 2 * high, later, below
    for _ in range(60):  # false position, halving the end that stays so that both ends move
        time = low + (high - low) * above / (above - below)
        found = excess(later := uniformized.advance(mass, time - low))
        if abs(found) < 1e-9 or high - low < 1e-10 * high:
            break
        if found > 0:
            low, mass, above, below = time, later, found, below / 2
        else:
            high, below, above = time, found, above / 2
    return time
