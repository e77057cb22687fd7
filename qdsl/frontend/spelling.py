"""How names and numbers are written so that they read back as they were."""

import functools
import math
import re
import unicodedata

from qdsl._files import data_folder

_BARE_NAME = re.compile(r"[^\W\d][\w\u0300-\u036f\u0900-\u0dff]*")
_UNQUOTABLE = re.compile(r"[`\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_TAKEN_FOR_NAMES_ANYWHERE = {"station", "router", "join", "region", "class", "route", "passage", "component", "use"}


@functools.cache
def keywords() -> frozenset[str]:
    return frozenset(re.findall(r'"([a-z]+)"', (data_folder("grammar") / "qn.lark").read_text(encoding="utf-8")))


def can_be_name(text: str) -> bool:
    return bool(text) and not _UNQUOTABLE.search(text)


def name_text(name: str) -> str:
    """In backticks if it needs them. `can_be_name` must hold of it."""
    name = unicodedata.normalize("NFC", name)
    is_bare = name.isidentifier() and _BARE_NAME.fullmatch(name) and name not in keywords() - _TAKEN_FOR_NAMES_ANYWHERE
    return name if is_bare else f"`{name}`"


def number_text(number: float) -> str:
    """The shortest text with the same value."""
    if math.isfinite(number) and abs(number) < 1e15 and number == int(number):
        return str(int(number))
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(number)))
