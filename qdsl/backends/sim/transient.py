"""Independent replications from the state at time 0."""

import math

import numpy as np

from qdsl.backends.options import Options
from qdsl.backends.sim.experiment import LANES, MOST_BATCHES, Batch, Experiment
from qdsl.backends.sim.intervals import Sample, ratio_sample
from qdsl.backends.sim.layout import TIME
from qdsl.backends.sim.lowering import Request
from qdsl.ir.questions import Measure, instant_of, is_share
from qdsl.passes.facts import Facts

_FEWEST_REPLICATIONS = 1000


class Replications(Experiment):
    """Each replication is looked at once at each instant asked about. A batch is a group of them."""

    def __init__(self, facts: Facts, request: Request, options: Options, method: str) -> None:
        super().__init__(facts, request, options, method)
        self._instants = np.array(request.instants)

    def run_batch(self, lane: int) -> Batch:
        sums, left = np.zeros((len(self._instants), self.layout.width)), 1 << self.doublings
        while left:
            self.heed()
            left = self.lanes[lane].replicate(left, self._instants, sums)
        return Batch(sums, {})

    @property
    def replications(self) -> int:
        return LANES * self.length << self.doublings

    @property
    def effort(self) -> float:
        return self.completions + 10 * self.replications

    @property
    def is_over(self) -> bool:
        total = self.options.completions
        return (
            total is not None and self.length >= MOST_BATCHES // 2 and max(self.completions, self.replications) >= total
        )

    def shortfall(self) -> str | None:
        return f"there were only {self.replications} replications" if self.replications < _FEWEST_REPLICATIONS else None

    def raw_sample(self, measure: Measure) -> Sample | None:
        at, quotient = instant_of(measure), self.layout.quotient(measure)
        sums = self.sums()[:, :, self.lowering.request.instants.index(at or 0)]
        sample = ratio_sample(quotient.scale * quotient.numerator.of(sums), sums[..., TIME])
        if not sample or not at or not quotient.numerator.added:
            return sample
        is_flat = not sample.influence.any()
        slack = -math.log(1 - self.options.confidence) / self.replications * (is_share(measure) or is_flat)
        return sample._replace(slack=slack, is_unseen=sample.value == 0)

    def describe(self) -> str:
        return f"{self.replications:,} replications"
