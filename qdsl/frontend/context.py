"""What the stages of the front end share while they read one model."""

from collections.abc import Iterator
from contextlib import contextmanager

from attrs import Factory, define, evolve

from qdsl.errors import Diagnostic, ModelError
from qdsl.frontend.files import Files
from qdsl.frontend.scopes import Scope
from qdsl.frontend.units import UnitUse
from qdsl.ir.source import Reason


@define(eq=False)
class Context:
    units: UnitUse = Factory(UnitUse)
    instances: dict[str, Scope] = Factory(dict)
    """The inside of each use of a component, by full name."""
    files: Files = Factory(Files)
    notes: dict[str, None] = Factory(dict)
    """On the measurements that the model rests on."""
    depth: int = 0
    _diagnostics: dict[object, Diagnostic] = Factory(dict)

    @contextmanager
    def recovering(self, scope: Scope) -> Iterator[None]:
        """Record an error in the block, and carry on after it."""
        try:
            yield
        except ModelError as failure:
            uses = tuple(Reason("in the component used here", span=span) for span in reversed(scope.uses[-3:]))
            for diagnostic in failure.diagnostics:
                self.report(evolve(diagnostic, related=diagnostic._related + uses))

    def report(self, diagnostic: Diagnostic) -> None:
        """One error to a place, however often a loop comes by."""
        self._diagnostics.setdefault(diagnostic._span or diagnostic.message, diagnostic)

    def stop_on_errors(self) -> None:
        if self._diagnostics:
            found = self._diagnostics.values()
            raise ModelError(*sorted(found, key=lambda d: (d.file or "", d._span.start if d._span else 0)))
