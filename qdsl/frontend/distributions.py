"""The distributions and arrival processes of the language: one function for each way to write one."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from qdsl import limits
from qdsl.errors import error
from qdsl.frontend.arguments import TOLERANCE, Arguments
from qdsl.frontend.expressions import Evaluator, Function
from qdsl.frontend.syntax import Node
from qdsl.frontend.units import RATE, TIME
from qdsl.frontend.uses import count_distribution, refuse_counts
from qdsl.frontend.values import Law, Quantity
from qdsl.ir import distributions as ir
from qdsl.ir.distributions import Arrivals, Distribution
from qdsl.ir.terms import Now

_Builder = Callable[[Arguments], Distribution | Arrivals]
_FORMS: dict[str, dict[tuple[str, ...], _Builder]] = defaultdict(dict)
_Z_99 = 2.3263478740408408  # the standard normal's 99th percentile


def _form(name: str, *keys: str) -> Callable[[_Builder], _Builder]:
    return lambda builder: _FORMS[name].setdefault(keys, builder)


_form("deterministic", "value")(lambda a: ir.Deterministic(a.time("value", zero=True)))
_form("exp", "mean")(lambda a: ir.Exponential(a.time("mean")))
_form("exp", "rate")(lambda a: ir.Exponential(1 / a.rate("rate")))
_form("erlang", "k", "mean")(lambda a: gamma(a.evaluator.whole(a.nodes["k"], "'k'", 1), a.time("mean")))
_form("normal", "mean", "std")(lambda a: ir.TruncatedNormal(a.time("mean", zero=True), a.time("std")))
_form("poisson_count", "mean")(lambda a: ir.PoissonCount(a.number("mean")))
_form("binomial", "n", "p")(lambda a: ir.Binomial(a.evaluator.whole(a.nodes["n"], "'n'", 1), a.probability("p")))


def gamma(shape: float, mean: float) -> Distribution:
    return ir.Exponential(mean) if shape == 1 else ir.Gamma(shape, mean)


def mixture(weights: Sequence[float], parts: Sequence[Distribution]) -> Distribution:
    merged: dict[Distribution, float] = defaultdict(float)
    for weight, part in zip(weights, parts, strict=True):
        for share, leaf in zip(part.shares, part.parts, strict=True) if isinstance(part, ir.Mixture) else [(1, part)]:
            if weight * share:
                merged[leaf] += weight * share
    total = math.fsum(merged.values())
    return (
        ir.Mixture(tuple(w / total for w in merged.values()), tuple(merged)) if len(merged) > 1 else next(iter(merged))
    )


def _weights(a: Arguments, key: str, length: int) -> Sequence[float]:
    weights = a.vector(key, zero=True, length=length)
    if not any(weights):
        raise a.fault(key, "are all 0", "make at least one positive")
    return weights


def _ascending(a: Arguments, *keys: str) -> list[float]:
    times = [a.time(key, zero=True) for key in keys]
    for i in range(1, len(keys)):
        if times[i] < times[i - 1]:
            raise a.fault(keys[i], f"is less than '{keys[i - 1]}'", f"keep to {' <= '.join(keys)}")
    return times


@_form("gamma", "mean", "cv")
def _gamma_by_cv(a: Arguments) -> Distribution:
    mean, cv = a.time("mean"), a.number("cv", zero=True)
    return gamma(cv**-2, mean) if cv else ir.Deterministic(mean)


@_form("hyperexp", "probs", "means")
def _hyperexp(a: Arguments) -> Distribution:
    shares = a.shares("probs")
    return mixture(shares, [ir.Exponential(mean) for mean in a.vector("means", TIME, length=len(shares))])


@_form("hyperexp", "mean", "cv")
def _hyperexp_by_cv(a: Arguments) -> Distribution:
    """Two phases that contribute equally to the mean."""
    mean, cv = a.time("mean"), a.number("cv")
    if cv < 1:
        raise a.fault("cv", "must be at least 1", "for less variable times, use gamma() or erlang()")
    rare = 1 / ((cv**2 + 1) * (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))))
    return mixture([1 - rare, rare], [ir.Exponential(mean / (2 * share)) for share in (1 - rare, rare)])


@_form("cox", "rates", "proceed")
def _cox(a: Arguments) -> Distribution:
    rates = np.array(a.vector("rates", RATE))
    proceed = a.vector("proceed", zero=True, length=len(rates) - 1)
    if any(share > 1 for share in proceed):
        raise a.fault("proceed", "holds probabilities", "give numbers from 0 to 1")
    generator = np.diag(rates[:-1] * proceed, 1) - np.diag(rates)
    return _phases((1.0,) + (0.0,) * len(proceed), tuple(map(tuple, generator.tolist())))


@_form("phase_type", "initial", "generator")
def _phase_type(a: Arguments) -> Distribution:
    initial = a.shares("initial")
    generator = a.rate_matrix("generator", len(initial))
    rates = np.array(generator)
    exits, slack = -rates.sum(axis=1), TOLERANCE * np.abs(rates).max(axis=1)
    if (exits < -slack).any():
        raise a.fault(
            "generator", "has a row that sums to more than 0", "a diagonal entry is minus the phase's total rate"
        )
    ends = exits > slack
    for _ in initial:
        ends = ends | (rates[:, ends] > 0).any(axis=1)
    if not ends.all():
        raise a.fault("generator", f"never ends from phase {ends.argmin() + 1}", "let some row sum to less than 0")
    return _phases(initial, generator)


def _phases(initial: ir.Vector, generator: ir.Matrix) -> Distribution:
    return ir.PhaseType(initial, generator) if len(initial) > 1 else ir.Exponential(-1 / generator[0][0])


@_form("uniform", "low", "high")
def _uniform(a: Arguments) -> Distribution:
    low, high = _ascending(a, "low", "high")
    return ir.Uniform(low, high) if low < high else ir.Deterministic(low)


@_form("triangular", "low", "mode", "high")
def _triangular(a: Arguments) -> Distribution:
    low, mode, high = _ascending(a, "low", "mode", "high")
    return ir.Triangular(low, mode, high) if low < high else ir.Deterministic(low)


@_form("lognormal", "mean", "cv")
def _lognormal(a: Arguments) -> Distribution:
    mean, variance = a.time("mean"), math.log1p(a.number("cv", zero=True) ** 2)
    return ir.Lognormal(math.log(mean) - variance / 2, math.sqrt(variance)) if variance else ir.Deterministic(mean)


@_form("lognormal", "p50", "p99")
def _lognormal_by_percentiles(a: Arguments) -> Distribution:
    median, high = a.time("p50"), a.time("p99")
    if high <= median:
        raise a.fault("p99", "must exceed 'p50'")
    return ir.Lognormal(math.log(median), math.log(high / median) / _Z_99)


@_form("weibull", "shape", "scale")
def _weibull(a: Arguments) -> Distribution:
    shape, scale = a.number("shape"), a.time("scale")
    return ir.Exponential(scale) if shape == 1 else ir.Weibull(shape, scale)


@_form("pareto", "shape", "scale")
def _pareto(a: Arguments) -> Distribution:
    if (shape := a.number("shape")) <= 1:
        raise a.fault("shape", "must exceed 1", "at 1 or less the mean is infinite, and there is no steady state")
    return ir.Pareto(shape, a.time("scale"))


@_form("mixture", "probs", "of")
def _mixture_of(a: Arguments) -> Distribution:
    shares = a.shares("probs")
    return mixture(shares, a.distributions("of", len(shares)))


@_form("discrete", "values", "weights")
def _discrete(a: Arguments) -> Distribution:
    values = a.vector("values", TIME, zero=True)
    return mixture(_weights(a, "weights", len(values)), [ir.Deterministic(value) for value in values])


@_form("histogram", "edges", "counts")
def _histogram(a: Arguments) -> Distribution:
    bins = list(itertools.pairwise(a.vector("edges", TIME, zero=True)))
    if not bins or any(low >= high for low, high in bins):
        raise a.fault("edges", "must be two or more times, each above the last")
    return mixture(_weights(a, "counts", len(bins)), [ir.Uniform(low, high) for low, high in bins])


@_form("trace", "values")
@_form("trace", "values", "first")
def _trace(a: Arguments) -> Distribution:
    return ir.Replay(a.vector("values", TIME, zero=True), a.time("first", zero=True) if "first" in a.nodes else None)


@_form("geometric", "mean")
def _geometric(a: Arguments) -> Distribution:
    if (mean := a.number("mean")) < 1:
        raise a.fault("mean", "must be at least 1", "geometric() counts from 1")
    return ir.Geometric(mean)


@_form("poisson", "rate")
def _poisson(a: Arguments) -> Arrivals:
    now = Quantity(Now(), TIME if a.evaluator.context.units.has_units else 0)
    rate = a.evaluator.allowing({}, now=now).quantity(a.nodes["rate"])
    if rate.constant is not None:
        return ir.Poisson(a.rate("rate", zero=True))
    a.note(rate, a.nodes["rate"], RATE, "rate")
    return ir.VaryingPoisson(rate.term)


@_form("map", "d0", "d1")
def _map(a: Arguments) -> Arrivals:
    d0 = a.rate_matrix("d0")
    d1 = a.rate_matrix("d1", len(d0))
    if np.min(d1) < 0 or not np.any(d1):
        raise a.fault("d1", "holds arrival rates", "make none negative, and at least one positive")
    sums = np.add(d0, d1).sum(axis=1)
    if (wrong := np.abs(sums) > TOLERANCE * np.abs(d0).max(axis=1)).any():
        row = wrong.argmax()
        raise a.fault("d0", f"and 'd1' sum to {sums[row]:g} in row {row + 1}", "make each row of d0 + d1 sum to 0")
    return ir.MarkovArrivals(d0, d1)


@_form("mmpp", "rates", "switch")
def _mmpp(a: Arguments) -> Arrivals:
    rates = a.vector("rates", RATE, zero=True)
    if not any(rates):
        raise a.fault("rates", "are all 0", "make at least one positive")
    switch = np.array(a.rate_matrix("switch", len(rates)))
    diagonal = switch.diagonal().copy()
    np.fill_diagonal(switch, 0)
    leaving = switch.sum(axis=1)
    if diagonal.any() and not np.allclose(diagonal, -leaving, rtol=TOLERANCE, atol=0):
        raise a.fault("switch", "has a diagonal that is neither 0 nor minus the row's sum", "write 0 on the diagonal")
    d0, d1 = switch - np.diag(leaving + rates), np.diag(rates)
    return ir.MarkovArrivals(tuple(map(tuple, d0.tolist())), tuple(map(tuple, d1.tolist())))


@_form("bursts", "rate", "trigger", "size", "gap")
def _bursts(a: Arguments) -> Arrivals:
    size = count_distribution(a.evaluator, a.nodes["size"], "'size'")
    gap = a.distribution("gap")
    refuse_counts(gap, a.nodes["gap"])
    return ir.Bursts(a.rate("rate"), a.probability("trigger"), size, gap)


def _build(evaluator: Evaluator, call: Node) -> Law:
    """A call that uses no name of the model is worked out once, however often the params change."""
    if call.words & {"now", "file"} or any(map(evaluator.scope.find, call.words)):
        return _law(evaluator, call)
    return evaluator.context.files.derived(call, lambda: _law(evaluator, call))


def _law(evaluator: Evaluator, call: Node) -> Law:
    forms = _FORMS[call[0].word]
    arguments = Arguments(evaluator, call, forms)
    law = forms[arguments.form](arguments)
    try:
        mean = law.expectation() if isinstance(law, Distribution) else 0
    except OverflowError:
        mean = math.inf
    if mean > limits.MAGNITUDE:
        raise error(f"this has a mean past the limit of {limits.MAGNITUDE:g}", call.span, "give it a lighter tail")
    spans = tuple(dict.fromkeys(arguments.with_unit)), tuple(dict.fromkeys(arguments.without_unit))
    return Law(law, *spans, tuple(dict.fromkeys(arguments.notes)))


DISTRIBUTIONS: dict[str, Function] = dict.fromkeys(_FORMS, _build)
