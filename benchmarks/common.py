"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import qdsl

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
ROOT = Path(__file__).resolve().parent.parent


def model_path(name):
    folders = ("benchmarks/models", "tests/models", "examples")
    return next(path for folder in folders if (path := ROOT / folder / f"{name}.qn").exists())


def load(name, **params):
    return qdsl.load(model_path(name), params)


def best_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command_seconds(name, *arguments, repeats=3):
    """The whole of `qdsl run`, from starting Python to its exit."""
    command = [sys.executable, "-m", "qdsl", "run", model_path(name), *arguments]
    return best_seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
