"""Finds the table in a CSV file: its separator, its heading under any title, and one of its columns."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qdsl.errors import ModelError, error, listing, suggest
from qdsl.frontend.units import unit_named
from qdsl.ir.source import Source, Span

_SEPARATORS = "\t;,| "
_SAMPLE = 200  # rows, to judge a file's layout by
_LAID_OUT = re.compile(r"^(?:[ \t]*#.*|```.*|\"?sep=.\"?)$", re.M)
_FIGURE = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d\s.,:/'eE+TZ-]*(?P<word>[^\W\d]*)|\d+[ -]\w{3}[ -]\d{4}.*")
_SUMMARIES = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|somme|suma|gesamt|average|avg|mean|median|max|min|итого|合计|合計)\W*"
)
_UNIT_IN_NAME = re.compile(r"[(\[_ /]([^\W\d_]+)[)\]]?$")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    """The cells that are not empty, each with its line."""

    table: "Table"
    name: str | None
    unit: str | None
    """As the heading gives it."""
    lines: list[int]
    cells: list[str]
    empty: int

    def fault(self, index: int, message: str, remedy: str) -> ModelError:
        return error(message, self.table.place(self.lines[index], self.cells[index]), remedy)


class Table:
    def __init__(self, source: Source, decimal: str | None = None) -> None:
        self.source, self._decimal = source, decimal
        stated = re.match(r'"?sep=(.)', source.text)
        self._text = _LAID_OUT.sub("", source.text)
        self.separator = stated[1] if stated and stated[1] in _SEPARATORS else self._likeliest_separator()
        self.rows = list(self._read(self.separator))
        if not self.rows:
            raise error(f"'{source.name}' is empty", None, "give one measured value to a row")

    def place(self, line: int, cell: str = "") -> Span:
        *before, text = self.source.text.split("\n", line)[:line]
        start = sum(map(len, before)) + len(before)
        found = re.search(rf"(?<![\w.]){re.escape(cell)}(?![\w.])", text) if cell else None
        return (
            Span(self.source, start + found.start(), start + found.end())
            if found
            else Span(self.source, start, start + len(text))
        )

    def column(self, name: str | None) -> Column:
        """With no name, the only one."""
        top = self._heading(name)
        heading, body = self.rows[top].cells if top >= 0 else [], self.rows[top + 1 :]
        used = sorted({index for row in body for index, cell in enumerate(row.cells) if cell})
        if name is None and len(used) > 1:
            names = [cell for cell in heading if cell]
            remedy = f"choose {listing(names, 'or')} as the column" if len(names) > 1 else _IF_NO_NAMES
            raise error(f"'{self.source.name}' has several columns", self.place(self.rows[max(top, 0)].line), remedy)
        index = self._matches(self.rows[top], name)[0] if name is not None else used[0] if used else 0
        name = heading[index] if index < len(heading) and heading[index] else None
        unit = unit_named(found[1]) if (found := _UNIT_IN_NAME.search(f" {name or ''}")) else None
        if len(body) > 1 and (stated := unit_named("".join(body[0].cells[index : index + 1]).strip("()[]"))):
            unit, body = stated, body[1:]
        self._check_body(heading, body)
        filled = [row for row in body if index < len(row.cells) and row.cells[index]]
        if not filled:
            whose = f"column '{name}'" if name else "the table"
            raise error(f"{whose} has no values", self.place(self.rows[max(top, 0)].line), "give one to a row")
        return Column(
            self,
            name,
            unit,
            [row.line for row in filled],
            [row.cells[index] for row in filled],
            len(body) - len(filled),
        )

    def _read(self, separator: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(self._text), delimiter=separator, skipinitialspace=True, strict=False)
        line = 1
        try:
            for cells in reader:
                if any(cells := [cell.strip() for cell in cells]):
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error as failure:
            raise error(
                f"this is not CSV: {failure}", self.place(line), "look for a quote that is not closed"
            ) from None

    def _likeliest_separator(self) -> str:
        """The first that cuts most of the rows, or else the heading. In a lone column, commas are decimal marks."""
        for_heading = []
        for separator in filter(self._text.__contains__, _SEPARATORS):
            rows = [row.cells for row in itertools.islice(self._read(separator), _SAMPLE)]
            start = next((index for index, cells in enumerate(rows) if any(map(is_figure, cells))), min(len(rows), 1))
            heading, widths = [len(cells) for cells in rows[:start]], [len(cells) for cells in rows[start:]]
            if separator == " ":
                has_units = any(unit_named(cell) for cells in rows[start:] for cell in cells)
                if len({*heading[-1:], *widths}) == 1 and heading[-1:] > [1] and not has_units:
                    return separator
            elif separator != "," or max(heading, default=0) > 1 or not (heading or self._decimal == ","):
                if 2 * sum(width > 1 for width in widths) > len(widths):
                    return separator
                for_heading += [separator] * (heading[-1:] > [1])
        return for_heading[0] if for_heading else "\0"

    def _heading(self, name: str | None) -> int:
        """Which row names the columns; -1 if none does."""
        top = self.rows[:_SAMPLE]
        if name is not None and (found := [i for i, row in enumerate(top) if self._matches(row, name)]):
            # A title may repeat the name, but the heading is the last such row before the figures.
            return next(
                (i for i in found if not any(self._matches(row, name) for row in top[i + 1 : i + 2])), found[-1]
            )
        worded = [not any(map(is_figure, row.cells)) for row in top]
        index = worded.index(False) - 1 if False in worded else 0
        if index > 0 and all(unit_named(cell.strip("()[]")) or len(cell) < 2 for cell in top[index].cells):
            index -= len(top[index - 1].cells) == len(top[index].cells)
        if name is not None:
            names = [cell for cell in top[index].cells if cell] if index >= 0 else []
            remedy = suggest(name, names) if names else "name the columns in the first row"
            raise error(f"'{self.source.name}' has no column '{name}'", self.place(top[max(index, 0)].line), remedy)
        return index

    def _matches(self, row: Row, name: str) -> list[int]:
        for spelling in (str, _folded):
            found = [index for index, cell in enumerate(row.cells) if cell and spelling(cell) == spelling(name)]
            if len(found) > 1:
                raise error(f"two columns are called '{name}'", self.place(row.line), "rename one")
            if found:
                return found
        return []

    def _check_body(self, heading: Sequence[str], body: Sequence[Row]) -> None:
        for row in body if heading else ():
            if any(row.cells[len(heading) :]):
                remedy = f"put quotes round a cell that holds '{self.separator}', or write decimals with a point"
                raise error("this row has more cells than the heading", self.place(row.line), remedy)
        for row in body[-4:]:
            for index, cell in enumerate(row.cells):
                alike = (other for other in body[:-4] if other.cells[index : index + 1] == [cell])
                if _SUMMARIES.fullmatch(cell.casefold()) and not (unit_named(cell) or any(alike)):
                    message = f"this row is headed '{cell}', so it looks like a summary and not a measurement"
                    raise error(message, self.place(row.line, cell), "remove it, or put '#' before it")


_IF_NO_NAMES = 'name them in the first row and choose one as the column; if these are decimal commas, say decimal = ","'


def is_figure(cell: str) -> bool:
    """Whether the cell is a number, a length of time or a date, and so no part of a heading."""
    found = _FIGURE.fullmatch(cell)
    return bool(
        found and (not found["word"] or unit_named(found["word"]) or found["word"].upper() in ("AM", "PM", "UTC"))
    )


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()
