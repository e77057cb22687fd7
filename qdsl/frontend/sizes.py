"""Refuses a text that is past a limit at once, where parsing it first would take minutes."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from qdsl import limits
from qdsl.errors import error
from qdsl.ir.source import Source, Span

_WORDS_OF_OTHERS = re.compile(r"#.*|`[^`\n]*`|\"[^\"\n]*\"")
_TOKEN = re.compile(r"[\w.]+|->|[^ \t]")
_STATEMENT = re.compile(r"\n *(?:station|router|join|region|class|route|passage|use|ask|require) ")


def check_size(source: Source) -> None:
    if len(source.text) <= limits.BRACKETS:
        return
    code = _WORDS_OF_OTHERS.sub(lambda found: "_" * len(found[0]), source.text)
    signs = np.frombuffer(code.encode("ascii", "replace"), np.uint8)

    def among(characters: bytes) -> np.ndarray:
        return np.isin(np.arange(256), list(characters))[signs]

    def refuse(places: Iterator[int], message: str, remedy: str) -> None:
        if (place := next(places, None)) is not None:
            raise error(message, Span(source, int(place), int(place) + 1), remedy)

    depths = np.cumsum(among(b"([{").astype(np.int8) - among(b")]}"), dtype=np.int32)
    message = f"this is nested past the limit of {limits.BRACKETS:,} brackets"
    refuse(iter(np.flatnonzero(depths > limits.BRACKETS)), message, "close them, or break it up with params")
    operators = np.flatnonzero(among(b"+-*/^") & (np.roll(signs, -1) != ord(">")))
    phrases = np.cumsum(among(b",;\n{}"), dtype=np.int32)[operators]
    too_many = operators[limits.OPERATORS :][phrases[limits.OPERATORS :] == phrases[: -limits.OPERATORS]]
    refuse(iter(too_many), f"this is past the limit of {limits.OPERATORS:,} operators", "break it up with params")
    for pattern, limit, what in (
        (_STATEMENT, limits.EXPANSION, "statements"),
        (_TOKEN, limits.TOKENS, "words and signs"),
    ):
        beyond = (
            found.end() - 1
            for found in itertools.islice(pattern.finditer(code if len(code) > limit else ""), limit, None)
        )
        refuse(
            beyond,
            f"the file is past the limit of {limit:,} {what}",
            "use loops and arrays, and keep data in a CSV file",
        )
