"""Places in a model's text."""

from pathlib import Path
from typing import Any

from attrs import field, frozen

GUESSED_ENCODINGS = ("cp1252", "latin-1")
"""Tried, in this order, on a file that is not UTF-8."""


@frozen(eq=False)
class Source:
    name: str
    text: str = field(repr=False)
    folder: Path = Path()
    """Where the paths that it names start from."""
    encoding: str = "utf-8"


@frozen
class Span:
    source: Source
    start: int
    end: int
    used_at: "Span | None" = field(default=None, eq=False, repr=False)
    """Within a component: the `use` that it was written out for."""

    @property
    def uses(self) -> list["Span"]:
        """The innermost first."""
        return [self.used_at, *self.used_at.uses] if self.used_at else []

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


def span_field() -> Any:
    """Where a value was written. It takes no part in equality: a model means the same wherever it stands."""
    return field(default=None, eq=False, repr=False, kw_only=True)


@frozen
class Reason:
    """A fact about a model, and the text that it comes from."""

    message: str
    span: Span | None = span_field()

    def __str__(self) -> str:
        return f"{self.message} ({self.span})" if self.span else self.message
