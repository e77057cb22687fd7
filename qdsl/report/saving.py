"""Writes a user's file whole, or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from qdsl._files import written_whole
from qdsl.errors import error


@contextlib.contextmanager
def _destination(path: Path, replace: bool) -> Iterator[Path]:
    try:
        if not replace and os.path.lexists(path):
            raise FileExistsError
        if path.exists() and not path.is_file():  # a device or a pipe must be written to, not replaced
            yield path
            return
        with written_whole(path.resolve(), replace) as scratch:
            yield scratch
            if path.exists():
                shutil.copymode(path, scratch)
    except FileExistsError:
        raise error(f"'{path}' exists already", None, "name another file, or remove this one") from None
    except BrokenPipeError:
        raise
    except (OSError, RuntimeError) as failure:
        cause = getattr(failure, "strerror", None) or failure
        remedy = "name a file in a folder that you can write to, on a disk with room"
        raise error(f"cannot write '{path}': {cause}", None, remedy) from None


@contextlib.contextmanager
def saving(path: Path) -> Iterator[TextIO]:
    with _destination(path, True) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        yield file


def save(path: Path, content: str | bytes, replace: bool = True) -> None:
    with _destination(path, replace) as scratch:
        scratch.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
