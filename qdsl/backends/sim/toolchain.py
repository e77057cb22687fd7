"""Compiles generated C once, and keeps it in the user's cache."""

import contextlib
import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from qdsl._files import cache_folder, written_whole
from qdsl.backends.refusal import Declined
from qdsl.backends.sim import codegen
from qdsl.backends.sim.lowering import Variant

_FLAGS = ("-O2", "-std=gnu11", "-fno-math-errno", "-ffp-contract=off", "-shared", "-fPIC")
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_HOW_TO_GET_ONE = (
    "install one (Debian, Ubuntu: apt install gcc; Fedora: dnf install gcc; macOS: xcode-select --install;"
    " anywhere: pip install ziglang), or name one in CC"
)
_loaded: dict[str, ctypes.CDLL] = {}
_locks: dict[str, threading.Lock] = {}


def find_compiler() -> list[str]:
    """$CC, else the system's compiler, else the one in the ziglang package."""
    if named := os.environ.get("CC", "").strip():
        with contextlib.suppress(ValueError):
            if shutil.which((words := shlex.split(named, posix=sys.platform != "win32"))[0]):
                return words
        raise Declined(
            f"simulation needs a C compiler, and CC names '{named}', which is not there; unset it, or {_HOW_TO_GET_ONE}"
        )
    if found := next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None):
        return [found]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    raise Declined(f"simulation needs a C compiler, and none was found; {_HOW_TO_GET_ONE}")


def load(variant: Variant, prepare: Callable[[ctypes.CDLL], ctypes.CDLL]) -> ctypes.CDLL:
    compiler, template = find_compiler(), (codegen.FOLDER / "templates" / "simulator.c.j2").read_text(encoding="utf-8")
    inputs = (variant, compiler, _FLAGS, platform.machine(), template, *map(codegen.runtime_text, codegen.HEADERS))
    key = _digest(repr(inputs).encode())
    with _locks.setdefault(key, threading.Lock()):  # threads that want the same code wait for one to build it
        if key not in _loaded:
            folder = cache_folder()
            with _one_process_at_a_time(folder, key):
                found = _cached(folder, key) if folder else None
                _loaded[key] = prepare(found or _build(compiler, codegen.render(variant), folder, key))
    return _loaded[key]


@contextlib.contextmanager
def _one_process_at_a_time(folder: Path | None, key: str) -> Iterator[None]:
    """Where there are no such locks, two may both compile, which costs only time."""
    with contextlib.ExitStack() as held:
        if folder and sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.flock(held.enter_context((folder / f"{key}.lock").open("a")), fcntl.LOCK_EX)
        yield


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def _cached(folder: Path, key: str) -> ctypes.CDLL | None:
    """A library's name holds the digest of its bytes, because loading a damaged one can crash the process."""
    for path in folder.glob(f"{key}-*{_SUFFIX}"):
        with contextlib.suppress(OSError):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":
                return ctypes.CDLL(str(path))
    return None


def _build(compiler: list[str], code: str, folder: Path | None, key: str) -> ctypes.CDLL:
    """Two processes may race here: each builds in private and renames a whole file into place."""
    try:
        with tempfile.TemporaryDirectory(prefix="qdsl-", ignore_cleanup_errors=True) as scratch:
            source, library = Path(scratch, "simulator.c"), Path(scratch, f"{key}{_SUFFIX}")
            source.write_text(code, encoding="utf-8")
            command = [*compiler, *_FLAGS, "-o", str(library), str(source), "-lm"]
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
            if done.returncode:
                said = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr.strip()[-200:])
                raise Declined(f"the C compiler '{compiler[0]}' failed ({said or 'silently'}); {_HOW_TO_GET_ONE}")
            if folder:
                binary = library.read_bytes()
                with contextlib.suppress(OSError), written_whole(folder / f"{key}-{_digest(binary)}{_SUFFIX}") as path:
                    path.write_bytes(binary)
            return (_cached(folder, key) if folder else None) or ctypes.CDLL(str(library))
    except OSError as failure:
        raise Declined(f"the simulator could not be built: {failure}") from None
