"""Reads a model's file."""

import codecs
import os
from pathlib import Path

from qdsl import limits
from qdsl.errors import did_you_mean, error
from qdsl.ir.source import Source, Span


def text_source(name: str, text: str) -> Source:
    if len(text) > limits.FILE_BYTES:
        raise error(f"'{name}' is over the limit of {limits.FILE_BYTES:,} bytes", None, "use loops and arrays")
    return Source(name, text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))


def read_source(path: Path, wanted_at: Span | None = None) -> Source:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as failure:
        cause = getattr(failure, "strerror", None) or failure
        raise error(f"cannot read '{path}': {cause}", wanted_at, _similar_file(path)) from None
    if len(data) > limits.FILE_BYTES:
        raise error(f"'{path}' is over the limit of {limits.FILE_BYTES:,} bytes", wanted_at, "use loops and arrays")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
    try:
        return text_source(str(path), data.decode(encoding))
    except UnicodeDecodeError as failure:
        source = text_source(str(path), data.decode(encoding, "replace"))
        place = source.text.index("\N{REPLACEMENT CHARACTER}")
        message = f"the byte {data[failure.start]:#04x} is not {encoding.upper()} text"
        raise error(message, Span(source, place, place + 1), "save the file as UTF-8") from None


def _similar_file(path: Path) -> str:
    try:
        models = [name for name in os.listdir(path.parent) if name.endswith(".qn") and name != path.name]
    except (OSError, ValueError):
        models = []
    return did_you_mean(path.name, models) or "give the path of a .qn file"
