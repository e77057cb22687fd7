"""The report of a comparison."""

from collections.abc import Mapping
from typing import Any

from attrs import frozen

from qdsl.ir.answers import Answer
from qdsl.report.grids import Block, Grid, Printed
from qdsl.report.numbers import show_marked, show_rounded
from qdsl.report.results import FORMAT, answer_fields
from qdsl.studies.comparison import LAGS, Findings


@frozen(kw_only=True, repr=False)
class Comparison(Printed):
    """Every backend's answers side by side. It prints as tables, and shows in a notebook."""

    _name: str
    _findings: Findings
    _has_units: bool

    @property
    def answers(self) -> Mapping[str, Mapping[str, Answer]]:
        """By question, and by backend with the most trusted first."""
        return self._findings.answers

    def to_dict(self) -> dict[str, Any]:
        """What `qdsl compare --format json` prints."""
        answers, gaps, correlations, fits = self._findings
        return {
            "format": FORMAT,
            "answers": {
                text: {name: answer_fields(a) | _against(a, found) for name, a in found.items()}
                for text, found in answers.items()
            },
            "gaps": {
                passage: {name: {"reference": reference, **gap._asdict()} for name, gap in found.items()}
                for passage, (reference, found) in gaps.items()
            },
            "autocorrelations": correlations,
            "data": {name: fit._asdict() for name, fit in fits.items()},
        }

    def _time(self, time: float) -> str:
        return show_rounded(time, "s" if self._has_units else None, 3)

    def _blocks(self) -> list[Block]:
        answers, gaps, correlations, fits = self._findings
        sides: Grid = [["question", "by", "answer", "quality", "difference", "holds the exact value"]]
        for text, found in answers.items():
            sides += [[text, "no backend", "", "", "", ""]] * (not found)
            for index, (name, answer) in enumerate(found.items()):
                difference, covers = _against(answer, found).values()
                shown = "" if difference is None or not index else f"{100 * round(difference, 4) + 0:+.2f} %"
                value = show_marked(answer)
                sides.append(
                    [
                        text * (not index),
                        name,
                        value,
                        answer.quality,
                        shown,
                        {None: "", True: "yes", False: "NO"}[covers],
                    ]
                )
        cdfs: Grid = [["CDF of", "by", "against", "largest vertical gap", "largest horizontal gap"]]
        for passage, (reference, others) in gaps.items():
            for name, gap in others.items():
                vertical = f"{gap.vertical:.4f} at {self._time(gap.at_time)}"
                cdfs.append(
                    [passage, name, reference, vertical, f"{self._time(gap.horizontal)} at p{100 * gap.at_share:.0f}"]
                )
        lags: Grid = [["autocorrelation of", "among", *(f"lag {lag + 1}" for lag in range(LAGS))]]
        lags += [
            [p, among, *(f"{r:+.3f}" for r in values)]
            for p, found in correlations.items()
            for among, values in found.items()
        ]
        tests: Grid = [["measured times against", "KS distance", "p-value", "times", "worth, if independent"]]
        tests += [
            [n, f"{f.distance:.4f}", f"{f.p_value:.3f}", f"{f.times:,}", f"{f.effective_times:,.0f}"]
            for n, f in fits.items()
        ]
        doubts = {
            f"! {text}: {note}"
            for text, found in answers.items()
            for a in found.values()
            if not a.converged
            for note in a.notes
        }
        return [
            self._name,
            *(grid for grid in (sides, cdfs, lags, tests) if len(grid) > 1),
            *filter(None, ["\n".join(sorted(doubts))]),
        ]


def _against(answer: Answer, found: Mapping[str, Answer]) -> dict[str, Any]:
    """Relative to the most trusted answer."""
    reference, covers = next(iter(found.values())), None
    if reference.quality == "exact" and answer.low is not None and answer.high is not None:
        slack = 1e-9 * abs(reference.value)
        covers = answer.low - slack <= reference.value <= answer.high + slack
    is_usable = 0 < abs(reference.value) < float("inf") and abs(answer.value) < float("inf")
    return {"difference": answer.value / reference.value - 1 if is_usable else None, "holds_exact": covers}
