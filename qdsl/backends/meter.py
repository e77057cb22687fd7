"""Keeps a method within its budget by counting work, so that its outcome is the same on any machine.

The clock is only a backstop, for work that turns out much dearer than it was counted.
"""

import time

from qdsl.backends.options import Options
from qdsl.backends.refusal import Declined


class Meter:
    def __init__(self, options: Options) -> None:
        self._options = options
        self.allowed = options.exact_seconds
        self.workers = options.threads
        self.restart()

    def restart(self) -> None:
        self.spent, self._started = 0.0, time.monotonic()

    def affords(self, seconds: float) -> bool:
        return self.spent + seconds <= self.allowed

    def spend(self, seconds: float, doing: str) -> None:
        if not self.affords(seconds) or time.monotonic() - self._started > 1.5 * self.allowed + 2:
            raise Declined(f"{doing} would take it over the budget of {self.allowed:g} s")
        self.spent += seconds
        self._options.report_progress("solving", self.spent / (self.spent + 5))
