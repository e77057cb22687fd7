"""The syntax tree. Kinds and the order of children are those of the rules in grammar/qn.lark."""

import unicodedata
from collections.abc import Iterator

from attrs import frozen

from qdsl.ir.source import Span


@frozen(eq=False)
class Node:
    kind: str
    slots: tuple["Node | None", ...]
    """None where an optional part is absent."""
    span: Span

    def __getitem__(self, index: int) -> "Node":
        child = self.slots[index]
        assert child is not None
        return child

    def __iter__(self) -> Iterator["Node"]:
        return (child for child in self.slots if child is not None)

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self:
            yield from child.walk()

    @property
    def text(self) -> str:
        return self.span.text

    @property
    def word(self) -> str:
        """A name in its one spelling: composed accents, and backticks only where they are needed."""
        text = self.text if self.text.isascii() else unicodedata.normalize("NFC", self.text)
        return text[1:-1] if text[0] == "`" and text[1:-1].isidentifier() else text
