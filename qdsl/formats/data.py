"""Reads a column of measured times from a CSV file."""

import csv
import io
import math
from pathlib import Path

from qdsl.errors import error, suggest
from qdsl.frontend.files import read_source
from qdsl.ir.source import Span


def read_times(path: Path, column: str | None) -> list[float]:
    """In the file's order. The first row may name the columns; empty rows and cells are passed over."""
    source = read_source(path)
    lines = source.text.split("\n")
    first = next((line for line in lines if line.strip()), "")
    separator = next((mark for mark in "\t;," if mark in first), ";")
    reader = csv.reader(io.StringIO(source.text), delimiter=separator)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(map(str.strip, row))]
    except csv.Error as failure:
        raise error(f"'{path}' is not CSV: {failure}", None, "save it as comma-separated text") from None

    def place(line: int) -> Span:
        start = sum(len(text) + 1 for text in lines[: line - 1])
        return Span(source, start, start + len(lines[line - 1]))

    if not rows:
        raise error(f"'{path}' is empty", None, "give one measured time to a row")
    names, index = rows[0][1], 0
    has_header = all(_number(name) is None for name in names)
    if column is not None:
        if not has_header or column.casefold() not in map(str.casefold, names):
            remedy = suggest(column, names) if has_header else "name the columns in the first row"
            raise error(f"there is no column '{column}'", place(rows[0][0]), remedy)
        index = [name.casefold() for name in names].index(column.casefold())
    elif len(names) > 1:
        remedy = "name them in the first row and choose one with --column; write decimals with a point"
        raise error("there are several columns", place(rows[0][0]), remedy)
    times = []
    for line, cells in rows[has_header:]:
        if any(cells[len(names) :]):
            raise error("this row has more cells than the first", place(line), "write decimals with a point")
        if index < len(cells) and cells[index]:
            if (time := _number(cells[index])) is None or not 0 <= time < math.inf:
                remedy = "write a plain number of 0 or more, with a decimal point and no unit"
                raise error(f"'{cells[index]}' is not a time", place(line), remedy)
            times.append(time)
    return times


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
