"""Builds chains as questions need them, and widens the truncation of an open model until each answer is safe."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from qdsl.backends.laws import PassageLaw, Point
from qdsl.backends.markov import sizes
from qdsl.backends.markov.absorption import ChainLaw
from qdsl.backends.markov.components import Component
from qdsl.backends.markov.equilibrium import BaseChain
from qdsl.backends.markov.layout import StateLayout
from qdsl.backends.markov.tagging import passage_law
from qdsl.backends.markov.transients import Instantaneous, settling_time, transient_values
from qdsl.backends.meter import Meter
from qdsl.backends.method import Result
from qdsl.backends.options import Options
from qdsl.backends.refusal import Declined
from qdsl.ir.network import Region
from qdsl.ir.questions import Mean, Measure, PassageMeasure, SettlingTime
from qdsl.ir.terms import largest_constant
from qdsl.passes.facts import Facts

NEGLIGIBLE = 1e-12
"""The probability that a truncation may leave out, for an answer to count as exact."""
_BESIDE_A_TAIL = 1e-10
T = TypeVar("T")


class Engine:
    def __init__(self, facts: Facts, options: Options) -> None:
        self.facts, self.options, self.meter = facts, options, Meter(options)
        self.layout = StateLayout(facts)
        self._holders = sizes.unbounded(facts)
        self._lengths = {holder.name: sizes.guessed_length(facts, holder, 1e-4) for holder in self._holders}
        self._base: BaseChain | None = None
        self._cannot_widen: Declined | None = None
        self._laws: dict[str, ChainLaw] = {}
        self._transients: dict[Instantaneous, Result] = {}

    def _component(self, name: str) -> Component[Any]:
        holder = next(holder for holder in self._holders if holder.name == name)
        component = self.layout.regions[holder].line if isinstance(holder, Region) else self.layout.stations[name]
        assert component
        return component

    def _build(self, lengths: dict[str, float]) -> BaseChain:
        if (count := sizes.count_states(self.facts, lengths)) > self.options.max_states:
            raise Declined(f"long queues need about {count:.2g} states, past the limit of {self.options.max_states:,}")
        bounds = {self._component(name): math.ceil(length) for name, length in lengths.items()}
        return BaseChain(self.layout, bounds, self.meter, self.options.max_states)

    def base(self, tolerance: float = NEGLIGIBLE) -> BaseChain:
        """A chain that leaves out less than `tolerance`; or, if asked for by name, the widest that could be built."""
        self._base = self._base or self._build(self._lengths)
        while self._base.neglected > tolerance and not self._cannot_widen:
            try:
                lengths = self._wider(self._base, tolerance)
                wider = self._build(lengths)
                if wider.neglected > max(self._base.neglected / 2, 0.02) and max(lengths.values()) > 2000:
                    raise Declined("the queues do not settle, so the model may be unstable")
                self._base, self._lengths, self._laws = wider, lengths, {}
            except Declined as refusal:
                self._cannot_widen = refusal
        if (
            self._cannot_widen
            and self._base.neglected > tolerance
            and (self._base.neglected > 0.01 or not self.options.is_forced)
        ):
            raise Declined(
                f"{self._cannot_widen}, and so far {self._base.neglected:.1g} of the probability is left out"
            )
        return self._base

    def _wider(self, base: BaseChain, tolerance: float) -> dict[str, float]:
        """Extrapolates each queue's tail from a depth that the truncation has not yet bent."""
        depth, lengths = min(math.sqrt(base.neglected), 0.1), {}
        for name, length in self._lengths.items():
            jobs = base.machine.open_jobs(self._component(name), base.chain.states).astype(int)
            tail = np.cumsum(np.bincount(jobs, base.stationary.values)[::-1])[::-1]
            middle, far = (int((tail > share).sum()) for share in (0.5, depth))
            reach = middle + (far - middle + 1) * (math.log(tolerance) - 2 * len(self._lengths)) / math.log(2 * depth)
            lengths[name] = min(max(reach, 1.1 * length + 1), (3 if base.neglected > 0.01 else 30) * length)
        while self.options.is_forced and sizes.count_states(self.facts, lengths) > self.options.max_states:
            shorter = {name: 0.9 * length for name, length in lengths.items()}
            if any(length < 1.1 * self._lengths[name] for name, length in shorter.items()):
                break
            lengths = shorter
        return lengths

    def safely(
        self, work: Callable[[BaseChain], T], tail_of: Callable[[T], float], tolerance: float = NEGLIGIBLE
    ) -> tuple[T, bool]:
        """Repeats the work until what is left out is negligible beside the probability that the result rests on."""
        while True:
            base = self.base(tolerance)
            result = work(base)
            tolerance = min(tolerance, max(_BESIDE_A_TAIL * tail_of(result), base.neglected**2, 1e-290))
            if base.neglected <= tolerance or (self._cannot_widen and self.options.is_forced):
                return result, base.neglected <= tolerance

    def chain_law(self, base: BaseChain, passage: str) -> ChainLaw:
        if passage not in self._laws:
            self._laws[passage] = passage_law(base, self.facts.passages[passage], self.options.max_states)
        return self._laws[passage]

    def steady(self, measure: Measure) -> Result:
        def work(base: BaseChain) -> float:
            if isinstance(measure, SettlingTime):
                return settling_time(base, measure.within)
            if not isinstance(measure, PassageMeasure):
                return base.steady_value(measure)
            law = self.chain_law(base, measure.passage)
            return law.finished if measure.kind == "finished" else law.measure(measure)

        value, is_exact = self.safely(work, lambda value: self._tail_of(measure, value))
        assert self._base
        return Result(
            value, "exact" if is_exact else "approximate", (*self._base.notes, *_left_out(self._base.neglected))
        )

    def _tail_of(self, measure: Measure, value: float) -> float:
        """The probability of the states on which the measure depends most."""
        if isinstance(measure, PassageMeasure):
            beyond: dict[str, float] = {
                "quantile": 1 - measure.argument,
                "moment": 0.1 ** (measure.argument + 1),
                ">": value,
                ">=": value,
            }
            return beyond.get(
                measure.kind, value * measure.argument if measure.kind == "density" and measure.argument else 1.0
            )
        if isinstance(measure, SettlingTime):
            return measure.within
        if isinstance(measure, Mean):
            return 1.0 if measure.kind in ("throughput", "sojourn") or not value else min(value, 1.0)
        # A condition that never held may be impossible, or may only need longer queues than these.
        named = largest_constant(measure.condition)
        return min(value, 1.0) if value or named > 0.5 * min(self._lengths.values(), default=math.inf) else 1.0

    def transient(self, measure: Instantaneous, together: Sequence[Instantaneous]) -> Result:
        if measure not in self._transients:
            placed = sum(jobs for position, jobs in self.facts.graph.placements if position in self.facts.open)
            lengths = dict.fromkeys(self._lengths, 16.0 + placed)
            while True:
                values, neglected = transient_values(self._build(lengths), list(dict.fromkeys([measure, *together])))
                smallest = min((value for value in values.values() if value), default=1.0)
                if neglected <= max(min(NEGLIGIBLE, _BESIDE_A_TAIL * smallest), 1e-30) or (
                    neglected <= 1e-14 and lengths and min(lengths.values()) > 1000
                ):
                    break
                lengths = {name: length * (2 if neglected > 1e-6 else 1.4) for name, length in lengths.items()}
            self._transients |= {m: Result(value, "exact", _left_out(neglected)) for m, value in values.items()}
        return self._transients[measure]


def _left_out(neglected: float) -> tuple[str, ...]:
    return (
        (f"unbounded queues were truncated, leaving out a probability of about {neglected:.0e}",) if neglected else ()
    )


class WideningLaw(PassageLaw):
    """A passage's distribution, whose chain grows when a point further out in the tail is asked for."""

    def __init__(self, engine: Engine, passage: str) -> None:
        self._engine, self._passage = engine, passage

    def _safely(self, read: Callable[[ChainLaw], T], tail_of: Callable[[T], float]) -> T:
        self._engine.meter.restart()  # each point that a user asks for has the budget anew
        return self._engine.safely(lambda base: read(self._engine.chain_law(base, self._passage)), tail_of)[0]

    def at(self, time: float) -> Point:
        return self._safely(lambda law: law.at(time), lambda point: point.sf)

    def moment(self, order: int) -> float:
        return self._safely(lambda law: law.moment(order), lambda _: 0.1 ** (order + 1))

    def laplace(self, rate: float) -> float:
        return self._safely(lambda law: law.laplace(rate), lambda _: 1.0)

    def quantile(self, below: float, above: float) -> float:
        return self._safely(lambda law: law.quantile(below, above), lambda _: above)
