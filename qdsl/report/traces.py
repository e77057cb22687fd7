"""Writes per-job records."""

import csv
import math
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from numpy.typing import NDArray

from qdsl.report.grids import csv_cell


def write_trace(chunks: Iterable[Mapping[str, NDArray[Any]]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, chunk in enumerate(chunks):
        if number == 0:
            writer.writerow(chunk)
        columns = {name: column.tolist() for name, column in chunk.items()}
        columns["service_start"] = ["" if math.isnan(time) else time for time in columns["service_start"]]
        columns |= {name: map(csv_cell, columns[name]) for name in ("class", "name")}
        writer.writerows(zip(*columns.values(), strict=True))
