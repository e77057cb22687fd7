"""Encodes distributions and random choices for the runtime."""

import math
from collections.abc import Sequence

import numpy as np

from qdsl.backends.refusal import Declined
from qdsl.backends.sim.tables import NONE, ChoiceRow, Law, LawRow, Tables, added
from qdsl.ir import distributions as ir

_CERTAIN = 2**62
_WIDEST_COUNT = 1e7


def add_choice(tables: Tables, weights: Sequence[float], outcomes: Sequence[int]) -> tuple[int, int]:
    """Vose's construction of an alias table. Returns its slice of `choices`."""
    total = math.fsum(weights)
    heights = [weight * len(weights) / total for weight in weights]
    columns = [ChoiceRow(_CERTAIN, outcome, outcome) for outcome in outcomes]
    short = [i for i, height in enumerate(heights) if height < 1]
    tall = [i for i, height in enumerate(heights) if height >= 1]
    while short and tall:
        low, high = short.pop(), tall[-1]
        columns[low] = ChoiceRow(int(heights[low] * _CERTAIN), outcomes[low], outcomes[high])
        heights[high] -= 1 - heights[low]
        if heights[high] < 1:
            short.append(tall.pop())
    tables.choices += columns
    return len(tables.choices) - len(columns), len(columns)


class Laws:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._known: dict[ir.Distribution, int] = {}

    def add(self, law: ir.Distribution | None) -> int:
        if law is None:
            return NONE
        if law not in self._known:
            self._known[law] = added(self._tables.laws, self._row(law))
        return self._known[law]

    def _row(self, law: ir.Distribution) -> LawRow:
        match law:
            case ir.Deterministic(value):
                return LawRow(Law.CONSTANT, a=value)
            case ir.Exponential(mean):
                return LawRow(Law.EXPONENTIAL, a=mean)
            case ir.Gamma(shape, mean):
                return LawRow(Law.GAMMA, a=shape, b=mean / shape)
            case ir.Uniform(low, high):
                return LawRow(Law.UNIFORM, a=low, b=high - low)
            case ir.Triangular(low, mode, high):
                return LawRow(Law.TRIANGULAR, a=low, b=mode, c=high)
            case ir.Lognormal(mu, sigma):
                return LawRow(Law.LOGNORMAL, a=mu, b=sigma)
            case ir.Weibull(shape, scale):
                return LawRow(Law.WEIBULL, a=1 / shape, b=scale)
            case ir.Pareto(shape, scale):
                return LawRow(Law.PARETO, a=1 / shape, b=scale)
            case ir.TruncatedNormal(location, scale):
                return LawRow(Law.NORMAL, a=location, b=scale)
            case ir.Geometric(mean):
                return LawRow(Law.GEOMETRIC, a=-1 / math.log1p(-1 / mean) if mean > 1 else 0)
            case ir.Mixture(shares, parts):
                return self._mixture(shares, [self.add(part) for part in parts])
            case ir.PhaseType():
                return self._phases(law)
        assert isinstance(law, ir.Binomial | ir.PoissonCount)
        return self._counts(law)

    def _mixture(self, weights: Sequence[float], parts: Sequence[int]) -> LawRow:
        kept = [i for i, weight in enumerate(weights) if weight > 0]
        return LawRow(Law.MIXTURE, *add_choice(self._tables, [weights[i] for i in kept], [parts[i] for i in kept]))

    def _phases(self, law: ir.PhaseType) -> LawRow:
        """Each phase is an exponential time followed by a mixture of the other phases and nothing."""
        laws, end = self._tables.laws, self.add(ir.Deterministic(0.0))
        phases = [added(laws, LawRow(Law.PHASE)) for _ in law.initial]
        for i, rates in enumerate(law.generator):
            onward = added(laws, self._mixture([*rates, -math.fsum(rates)], [*phases, end]))
            laws[phases[i]] = LawRow(Law.PHASE, onward, a=-1 / rates[i])
        return self._mixture(law.initial, phases)

    def _counts(self, law: ir.Binomial | ir.PoissonCount) -> LawRow:
        """A table of all the values with a chance that a random number could tell from none."""
        from scipy import stats

        mean = law.expectation()
        if mean > _WIDEST_COUNT:
            raise Declined(f"a batch of {mean:g} jobs is too large to simulate")
        reach = 12 * math.sqrt(mean) + 30
        values = np.arange(max(int(mean - reach), 0), int(mean + reach))
        chances = (
            stats.binom.pmf(values, law.trials, law.probability)
            if isinstance(law, ir.Binomial)
            else stats.poisson.pmf(values, mean)
        )
        return self._mixture(chances.tolist(), [self.add(ir.Deterministic(float(value))) for value in values])
