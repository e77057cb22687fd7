"""Keeps a method within its budget by counting work, not by a clock, so that its outcome is the same on any machine."""

from qdsl.backends.options import Options
from qdsl.backends.refusal import Declined


class Meter:
    def __init__(self, options: Options) -> None:
        self._options = options
        self.allowed = options.exact_seconds
        self.workers = options.threads
        self.spent = 0.0

    def affords(self, seconds: float) -> bool:
        return self.spent + seconds <= self.allowed

    def spend(self, seconds: float, doing: str) -> None:
        if not self.affords(seconds):
            raise Declined(f"{doing} would take it over the budget of {self.allowed:g} s")
        self.spent += seconds
        self._options.report_progress("solving", self.spent / (self.spent + 5))
