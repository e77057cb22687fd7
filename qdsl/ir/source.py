"""Places in a model's text."""

from typing import Any

from attrs import field, frozen


@frozen(eq=False)
class Source:
    name: str
    text: str = field(repr=False)


@frozen
class Span:
    source: Source
    start: int
    end: int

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
