"""Runs experiments until every goal is as precise as was asked, or the time is up."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qdsl.backends.options import Options
from qdsl.backends.refusal import Declined
from qdsl.backends.sim.experiment import Experiment
from qdsl.backends.sim.intervals import Sample, half_width
from qdsl.backends.sim.steady import MOST_CORRELATION
from qdsl.ir.questions import Measure, is_share, measures_of
from qdsl.ir.terms import Term, evaluate

_MOST_SKEWNESS = 0.15
_SEARCH_FOR_UNSEEN = 5e7  # completions


class Goal(NamedTuple):
    term: Term
    decides_sign: bool = False
    """The goal is to tell the term from 0, not to reach a precision."""
    bound: float = 0.0
    """What the term matters only in comparison with. If it is the larger, the precision is relative to it."""


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    doubts: tuple[str, ...]
    is_sound: bool
    """Whether the interval can be relied on, however wide it is."""
    progress: float
    """1 or more once running on would not help."""


class ExperimentFailed(Exception):
    def __init__(self, experiment: Experiment, cause: Declined) -> None:
        super().__init__(cause)
        self.experiment, self.reason = experiment, cause.reason


class Campaign:
    """After a KeyboardInterrupt from `run`, `estimate` still gives what is known."""

    def __init__(self, experiments: Mapping[Measure, Experiment], options: Options) -> None:
        self._experiments = experiments
        self._options = options
        self._ending = "the run was interrupted"
        self.ran_out = False

    def run(self, goals: Sequence[Goal], seconds: float) -> None:
        start, share = time.monotonic(), 0.0
        experiments = list(dict.fromkeys(self._experiments.values()))
        queue = list(goals)

        def keep_going() -> bool:
            spent = (time.monotonic() - start) / seconds
            fixed = self._options.completions
            done = min(experiment.completions for experiment in experiments) / fixed if fixed else share
            self._options.report_progress("simulating", min(max(done, spent), 1))
            return spent < 1

        while keep_going():
            if self._options.completions:
                wanting = [experiment for experiment in experiments if not experiment.is_over]
            else:
                wanting, share = self._wanting(queue)
            if not wanting:
                break
            for experiment in wanting:
                try:
                    experiment.advance(keep_going)
                except Declined as refusal:
                    raise ExperimentFailed(experiment, refusal) from None
        self.ran_out = time.monotonic() - start >= seconds
        self._ending = f"the budget of {self._options.seconds:g} s ended first" * self.ran_out
        for experiment in experiments:
            experiment.review(is_last=True)

    def _wanting(self, queue: list[Goal]) -> tuple[list[Experiment], float]:
        """The experiments that must go on. One unmet goal settles that for each, and is tried first next time."""
        wanting: dict[Experiment, None] = {}
        progress = 1.0
        for goal in list(queue):
            involved = dict.fromkeys(self._experiments[measure] for measure in measures_of(goal.term))
            if involved.keys() <= wanting.keys():
                continue
            estimate = self.estimate(goal)
            if not estimate or estimate.progress < 1:
                wanting |= involved
                progress = min(progress, estimate.progress if estimate else 0)
                queue.insert(0, queue.pop(queue.index(goal)))
        return list(wanting), progress

    def estimate(self, goal: Goal) -> Estimate | None:
        samples = {m: sample for m in measures_of(goal.term) if (sample := self._experiments[m].sample(m))}
        if len(samples) < len(measures_of(goal.term)):
            return None
        value = float(evaluate(goal.term, {measure: sample.value for measure, sample in samples.items()}))
        if not math.isfinite(value):
            return None
        influences: dict[Experiment, np.ndarray] = {}
        slack = 0.0
        for measure, sample in samples.items():
            slope, experiment = _slope(goal.term, samples, measure), self._experiments[measure]
            influences[experiment] = influences.get(experiment, 0) + slope * sample.influence
            slack += abs(slope) * sample.slack if slope else 0
        spreads = [experiment.spread(influence) for experiment, influence in influences.items()]
        # A sign is tested after every round, so each look is held to a stricter level.
        confidence = 1 - (1 - self._options.confidence) / (20 if goal.decides_sign else 1)
        half = half_width(spreads, confidence) + slack
        target = max(abs(value), goal.bound) * (1 if goal.decides_sign else self._options.precision)

        shortfalls = [experiment.shortfall() for experiment in influences] + [
            sample.shortfall for sample in samples.values()
        ]
        if any(spread.correlation > MOST_CORRELATION for spread in spreads):
            shortfalls.append("successive batches were still correlated, so the interval may be too narrow")
        if any(abs(spread.skewness) > _MOST_SKEWNESS for spread in spreads) and 10 * half > target:
            shortfalls.append("a few rare events dominate this figure, so the interval may be too narrow")
        doubts = [doubt for doubt in shortfalls if doubt]
        is_fatal = any(sample.caveat and sample.caveat.is_fatal for sample in samples.values())
        is_sound = not doubts and not is_fatal
        progress = min((target / half) ** 2 if half else 1, 0.5 if doubts else 1)
        if value == 0 and any(sample.is_unseen for sample in samples.values()) and not any(s.variance for s in spreads):
            effort = min(experiment.effort for experiment in influences)
            progress = progress if goal.bound else effort / _SEARCH_FOR_UNSEEN
            doubts.append("nothing that would make this more than 0 happened in the run; it may be merely rare")
        elif half > target and self._ending:
            doubts.append(f"{self._ending}, at a precision of {half / abs(value):.2g}" if value else self._ending)
        caveats = [sample.caveat.message for sample in samples.values() if sample.caveat]
        if is_fatal:
            progress = max(progress, min(experiment.effort for experiment in influences) / _SEARCH_FOR_UNSEEN)
        low, high = value - half, value + half
        if isinstance(goal.term, Measure):
            most = 1 if is_share(goal.term) else math.inf
            low, value, high = (min(max(bound, 0.0), most) for bound in (low, value, high))
        return Estimate(value, low, high, tuple(dict.fromkeys(doubts + caveats)), is_sound, progress)


def _slope(term: Term, samples: Mapping[Measure, Sample], measure: Measure) -> float:
    """A secant over about two standard errors, the steeper way, so that a kink or a step nearby widens the interval."""
    if term == measure:
        return 1.0
    sample, values = samples[measure], {other: sample.value for other, sample in samples.items()}
    step = 2 * float(sample.influence.std()) / math.sqrt(sample.influence.size) + min(
        sample.slack, abs(sample.value) + 1
    )
    step = max(step, 1e-7 * abs(sample.value), 1e-100)
    here = float(evaluate(term, values))
    slopes = [(float(evaluate(term, values | {measure: sample.value + move})) - here) / move for move in (step, -step)]
    return max((slope for slope in slopes if math.isfinite(slope)), key=abs, default=0.0)
