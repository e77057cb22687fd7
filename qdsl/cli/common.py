"""What the commands share: exit statuses, the model and its options, and output."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import qdsl
from qdsl.api.arguments import RunOptions
from qdsl.errors import error

DONE, FAILED, WRONG, NO_ANSWER, INTERRUPTED = 0, 1, 2, 3, 130


def load_model(arguments: Namespace) -> qdsl.Model:
    model = qdsl.load(arguments.file, dict(arguments.set))
    for warning in model.warnings:
        print(warning, file=sys.stderr)
    return model


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def run_options(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, *RunOptions.__annotations__)


def show(report: Any, style: str) -> None:
    if style == "json":
        print(json.dumps(report.to_dict(), indent=2, allow_nan=False))
    else:
        print(report.to_csv().removesuffix("\n") if style == "csv" else report)


def output_path(name: str, model: qdsl.Model) -> Path:
    """Checked before the work starts, so that none is done in vain."""
    path, instance = Path(name), model._instance
    if path.exists() and any(
        read.exists() and path.samefile(read) for read in (Path(instance.source.name), *instance.parsed.files.paths)
    ):
        raise error(f"'{name}' is the model itself, or a file that it reads", None, "name another file")
    if not path.absolute().parent.is_dir():
        raise error(f"cannot write '{name}': there is no such folder", None, "make the folder first")
    return path
