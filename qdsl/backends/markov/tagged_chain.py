"""The general exact method, as the planner sees it."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qdsl.backends.laws import PassageLaw
from qdsl.backends.markov import sizes
from qdsl.backends.method import Result, Solver, Tier, decline_without_routes
from qdsl.backends.phases import as_arrival_phases, as_phases
from qdsl.backends.refusal import Declined
from qdsl.ir.distributions import Exponential
from qdsl.ir.questions import Mean, Measure, PassageMeasure, SettlingTime, StateProbability, instant_of

if TYPE_CHECKING:  # planning should not wait for scipy to be imported
    from qdsl.backends.markov.engine import Engine

_MOST_COMPONENTS = 400
_LARGEST_BATCH = 20


class TaggedChain(Solver):
    """Builds the network's Markov chain, and for a passage the chain that also follows one job (Melamed and Yadin).

    Time and memory grow with the number of states: as jobs ^ (stations - 1), times the jobs again for a passage.
    """

    backend, name, tier = "markov", "tagged_chain", Tier.EXACT_CHAIN
    handles = (
        "ps", "lcfs", "lcfs_preemptive", "random", "priority", "load-dependent speed", "state-dependent speed",
        "drop", "block", "patience", "breakdowns", "region", "renewal arrivals", "markov arrivals", "batch", "visits",
        "round_robin", "shortest_queue", "state-dependent routing", "undecided chain",
    )  # fmt: skip
    _instantaneous: Sequence[Mean | StateProbability] = ()

    def check_network(self) -> None:
        super().check_network()
        facts = self.facts
        if (visits := facts.features.get("visits")) and facts.not_product_form():
            raise Declined(f"{visits.message}, and without product form the answer depends on the routes", visits.span)
        visited = facts.graph.visited
        if len(visited) > _MOST_COMPONENTS:
            raise Declined(f"the network has more than {_MOST_COMPONENTS} stations")
        for station in visited:
            laws = {"service": [facts.service(position) for position in facts.graph.at_node[station.name]]}
            laws |= (
                {"uptime": [station.uptime], "downtime": [station.downtime]}
                if station.uptime and station.downtime
                else {}
            )
            for key, distributions in laws.items():
                if not all(map(as_phases, distributions)):
                    raise Declined(f"the {key} of '{station.name}' is not phase-type", station.where(key))
            if station.has_queue and not isinstance(station.patience, Exponential | None):
                raise Declined(f"the patience at '{station.name}' is not exponential", station.where("patience"))
        for job_class in facts.network.classes:
            if job_class.arrivals and not as_arrival_phases(job_class.arrivals):
                raise Declined(
                    f"the gaps between arrivals of '{job_class.name}' are not phase-type", job_class.where("arrivals")
                )
            if job_class.batch and job_class.batch.expectation() > _LARGEST_BATCH:
                raise Declined(
                    f"'{job_class.name}' comes in batches of more than {_LARGEST_BATCH}", job_class.where("batch")
                )

    @functools.cached_property
    def _lengths(self) -> dict[str, float]:
        """A method asked for by name may settle for a coarser truncation, and say so."""
        neglected = 1e-4 if self.options.is_forced else 1e-12
        return {
            holder.name: sizes.guessed_length(self.facts, holder, neglected) for holder in sizes.unbounded(self.facts)
        }

    @functools.cached_property
    def _states(self) -> float:
        return sizes.count_states(self.facts, self._lengths)

    def cost(self, measure: Measure) -> float:
        facts, is_transient = self.facts, instant_of(measure) is not None
        if isinstance(measure, Mean) and measure.kind == "missed":
            raise Declined("its jobs carry no deadlines; ask for prob(P > deadline) of a passage")
        if is_transient or isinstance(measure, PassageMeasure | SettlingTime):
            decline_without_routes(facts, "a passage" if isinstance(measure, PassageMeasure) else "a transient")
        states = sizes.count_states(facts, dict.fromkeys(self._lengths, 16.0)) if is_transient else self._states
        tagged = 0.0
        if isinstance(measure, PassageMeasure):
            tagged = states * sizes.places_of_tag(facts, facts.passages[measure.passage], self._lengths)
        if max(states, tagged) > self.options.max_states:
            count = f"about {max(states, tagged):.2g}" if states < 1e50 else "more than 1e+50"
            raise Declined(
                f"its chain would have {count} states, past the limit of {self.options.max_states:,} (--max-states)"
            )
        stations = len(facts.graph.select(None))
        depth = min(states, max(self._lengths.values(), default=min(facts.graph.most_jobs, 1e9)) * stations)
        alone = 1e-4 if stations == 1 else 0  # nothing is shared between states, so each is worked out in Python
        return 0.3 + 3e-4 * stations * depth + (states + tagged) * (alone + 2.5e-6 * stations)

    @functools.cached_property
    def engine(self) -> "Engine":
        from qdsl.backends.markov.engine import Engine

        return Engine(self.facts, self.options)

    def expect(self, measures: Sequence[Measure]) -> None:
        self._instantaneous = [m for m in measures if isinstance(m, Mean | StateProbability) and m.at is not None]

    def solve(self, measure: Measure) -> Result:
        if isinstance(measure, Mean | StateProbability) and measure.at is not None:
            return self.engine.transient(measure, self._instantaneous)
        return self.engine.steady(measure)

    def law(self, passage: str) -> PassageLaw:
        from qdsl.backends.markov.engine import WideningLaw

        return WideningLaw(self.engine, passage)
