"""Where the package's own files are, and where it may cache what it builds."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def data_folder(name: str) -> Path:
    """The `grammar` or `stdlib` folder: inside an installed package, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def cache_folder() -> Path | None:
    """The user's cache, or None if there is none that can be trusted: what it holds gets executed."""
    try:
        folder = Path(os.environ.get("QDSL_CACHE") or _platform_cache() / "qdsl").absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    if sys.platform != "win32" and (status.st_uid != os.getuid() or status.st_mode & 0o002):
        return None
    return folder


def _platform_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


@contextmanager
def written_whole(path: Path, replace: bool = True) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` on success, so that nobody ever sees half a file."""
    scratch = path.with_name(f"{os.urandom(8).hex()}.partial{path.suffix}")
    try:
        yield scratch
        if not replace:
            path.touch(exist_ok=False)  # claims the name, or raises FileExistsError
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
