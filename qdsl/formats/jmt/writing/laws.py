"""Distributions and arrival processes, as JSIM's."""

import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from qdsl.formats.jmt.reading.bounds import PHASES
from qdsl.formats.jmt.writing.markup import array, instance, refusal, value
from qdsl.ir import distributions as ir
from qdsl.ir.source import Span

_Pair = tuple[Element, Element]
_WORDS = {
    "Triangular": "a triangular distribution",
    "Mixture": "a discrete or empirical distribution, a histogram, or a mixture that is not phase-type",
    "VaryingPoisson": "an arrival rate that varies with time",
    "Bursts": "bursts of arrivals",
    "Replay": "a trace",
}


def distribution(law: ir.Distribution, span: Span | None, scale: float = 1.0) -> _Pair:
    """With all times multiplied by `scale`."""
    match law:
        case ir.Deterministic():
            return _pair("Deterministic", "DeterministicDistr", t=law.value * scale)
        case ir.Exponential():
            return _pair("Exponential", "Exponential", **{"lambda": 1 / (law.mean * scale)})
        case ir.Gamma() if float(law.shape).is_integer() and law.shape <= PHASES:
            phases = value("r", int(law.shape), "Long")
            return _parts("Erlang", "Erlang", "Erlang", value("alpha", law.shape / (law.mean * scale)), phases)
        case ir.Gamma():
            return _pair("Gamma", "GammaDistr", alpha=law.shape, beta=law.mean * scale / law.shape)
        case ir.Uniform():
            return _pair("Uniform", "Uniform", min=law.low * scale, max=law.high * scale)
        case ir.Lognormal():
            return _pair("Lognormal", "Lognormal", mu=law.mu + math.log(scale), sigma=law.sigma)
        case ir.Weibull():
            return _pair("Weibull", "Weibull", alpha=law.scale * scale, r=law.shape)
        case ir.Pareto() if law.shape <= 2:
            raise refusal("a Pareto distribution with a shape of 2 or less", span, "raise the shape above 2")
        case ir.Pareto():
            return _pair("Pareto", "Pareto", alpha=law.shape, k=law.scale * scale)
        case ir.TruncatedNormal():
            return _pair("Normal", "Normal", mean=law.location * scale, standardDeviation=law.scale * scale)
        case ir.Mixture((share, _), (ir.Exponential(first), ir.Exponential(second))):
            return _pair(
                "Hyperexponential", "HyperExp", p=share, lambda1=1 / (first * scale), lambda2=1 / (second * scale)
            )
        case ir.PhaseType((1, 0), ((first, onward), (0, second))):
            rates = {"lambda0": -first / scale, "lambda1": -second / scale}
            return _parts("Coxian", "CoxianDistr", "Coxian", *_doubles(**rates, phi0=max(0, 1 + onward / first)))
    if chain := _phases(law):
        parts = (_matrix("alpha", [chain.initial], 1), _matrix("T", chain.generator, scale))
        return _parts("Phase-Type", "PhaseTypeDistr", "PhaseType", *parts)
    raise refusal(_describe(law), span, "use a distribution that JMT has, such as gamma, lognormal or phase_type")


def arrival_gaps(arrivals: ir.Arrivals, span: Span | None) -> _Pair:
    match arrivals:
        case ir.Poisson():
            return _pair("Exponential", "Exponential", **{"lambda": arrivals.rate})
        case ir.Renewal():
            return distribution(arrivals.gap, span)
        case ir.MarkovArrivals():
            return _parts(
                "Burst (MAP)", "MAPDistr", "MAP", _matrix("D0", arrivals.d0, 1), _matrix("D1", arrivals.d1, 1)
            )
    raise refusal(_describe(arrivals), span, "use poisson() at a fixed rate, a distribution of gaps, map() or mmpp()")


def _describe(law: ir.Distribution | ir.Arrivals) -> str:
    return _WORDS.get(type(law).__name__, f"times of the kind {type(law).__name__}")


def _phases(law: ir.Distribution) -> ir.PhaseType | None:
    match law:
        case ir.PhaseType():
            return law
        case ir.Exponential():
            return ir.PhaseType((1.0,), ((-1 / law.mean,),))
        case ir.Gamma() if float(law.shape).is_integer() and law.shape <= PHASES:
            order, rate = range(int(law.shape)), law.shape / law.mean
            rows = tuple(tuple({i: -rate, i + 1: rate}.get(j, 0.0) for j in order) for i in order)
            return ir.PhaseType(tuple(float(i == 0) for i in order), rows)
        case ir.Mixture() if len(law.parts) <= PHASES and None not in (found := list(map(_phases, law.parts))):
            chains = [chain for chain in found if chain]
            initial = tuple(share * p for share, chain in zip(law.shares, chains, strict=True) for p in chain.initial)
            generator: list[ir.Vector] = []
            for chain in chains:
                before, after = len(generator), len(initial) - len(generator) - len(chain.initial)
                generator += [(0.0,) * before + row + (0.0,) * after for row in chain.generator]
            return ir.PhaseType(initial, tuple(generator)) if len(initial) <= PHASES else None
    return None


def _doubles(**numbers: float) -> list[Element]:
    return [value(key, float(number)) for key, number in numbers.items()]


def _pair(name: str, kind: str, /, **numbers: float) -> _Pair:
    return _parts(name, kind, kind, *_doubles(**numbers))


def _parts(name: str, kind: str, stem: str, *parts: Element) -> _Pair:
    return instance(name, f"random.{kind}"), instance("distrPar", f"random.{stem}Par", *parts)


def _matrix(name: str, rows: Iterable[ir.Vector], scale: float) -> Element:
    vectors = (array("vector", "java.lang.Object", (value("entry", float(x / scale)) for x in row)) for row in rows)
    return array(name, "java.lang.Object", vectors)
