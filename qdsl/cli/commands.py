"""What each command does. Each returns the exit status."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import qdsl
from qdsl._files import written_whole
from qdsl.api.model import RunOptions
from qdsl.backends.options import Options
from qdsl.cli.progress import progress_bar
from qdsl.errors import error, printable
from qdsl.formats.data import read_times
from qdsl.frontend.units import UNITS
from qdsl.report.traces import write_trace

DONE, FAILED, WRONG, NO_ANSWER, INTERRUPTED = 0, 1, 2, 3, 130


def run(arguments: Namespace) -> int:
    model = _load(arguments)
    if arguments.trace:
        with _output_file(arguments.trace, arguments) as file, progress_bar() as progress:
            settings = Options(progress=progress, **_given(arguments, "seed", "completions"))
            write_trace(model._trace_chunks(settings, model._last_instant(arguments.ask)), file)
    try:
        with progress_bar() as progress:
            report = model.run(*arguments.ask, progress=progress, **_options(arguments))
    except qdsl.Interrupted as interruption:
        _print_report(interruption.report, arguments.format)
        return INTERRUPTED
    except qdsl.NoAnswerError as failure:
        if failure.report and (failure.report.answers or arguments.format == "json"):
            _print_report(failure.report, arguments.format)
        raise
    _print_report(report, arguments.format)
    statuses = {verdict.status for verdict in report.requirements}
    return FAILED if "failed" in statuses else NO_ANSWER if "undecided" in statuses else DONE


def check(arguments: Namespace) -> int:
    plan = _load(arguments).check(*arguments.ask, **_options(arguments))
    print(_json(plan.to_dict()) if arguments.format == "json" else plan)
    return DONE


def compare(arguments: Namespace) -> int:
    model, times = _load(arguments), None
    if not arguments.data and (arguments.unit or arguments.column):
        raise error("--unit and --column describe a data file", None, "name one with --data")
    if arguments.data:
        if model._facts.network.has_units != bool(arguments.unit):
            remedy = "leave --unit out" if arguments.unit else "give the data's, as in --unit ms"
            raise error(f"the model's times have {'no ' * bool(arguments.unit)}units", None, remedy)
        times = [time * UNITS.get(arguments.unit, 1) for time in read_times(Path(arguments.data), arguments.column)]
    with progress_bar() as progress:
        comparison = model.compare(
            *arguments.ask, passage=arguments.passage, data=times, progress=progress, **_options(arguments)
        )
    print(_json(comparison.to_dict()) if arguments.format == "json" else comparison)
    return DONE


def length(arguments: Namespace) -> int:
    model = _load(arguments)
    if not arguments.passage and len(model._facts.passages) != 1:
        raise error("this is about one passage", None, "name it with --passage")
    lengths = model.run_lengths(arguments.passage or next(iter(model._facts.passages)), **_options(arguments))
    print(_json(lengths.to_dict()) if arguments.format == "json" else lengths)
    return DONE


def emit(arguments: Namespace) -> int:
    model = _load(arguments)
    program = model.emit(*arguments.ask, **_given(arguments, "seed", "completions"))
    if arguments.output:
        with _output_file(arguments.output, arguments) as file:
            file.write(program)
    else:
        print(program, end="")
    for number, question in enumerate(
        model._questions(arguments.ask)[0], 1
    ):  # the program holds none of the model's text
        print(printable(f"question {number}: {question.text}"), file=sys.stdout if arguments.output else sys.stderr)
    return DONE


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "run": run,
    "check": check,
    "compare": compare,
    "length": length,
    "emit": emit,
}


def _load(arguments: Namespace) -> qdsl.Model:
    model = qdsl.load(arguments.file, dict(arguments.set))
    for warning in model.warnings:
        print(warning, file=sys.stderr)
    return model


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _options(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, *RunOptions.__annotations__)


def _json(data: dict[str, Any]) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def _print_report(report: qdsl.Report, style: str) -> None:
    if style == "table":
        print(report)
        return
    print(_json(report.to_dict()) if style == "json" else report.to_csv().removesuffix("\n"))
    if doubtful := [answer for answer in report.answers.values() if not answer.converged]:
        others = f" (and {len(doubtful) - 1} more)" * (len(doubtful) > 1)
        print(printable(f"qdsl: warning: {doubtful[0].question}{others}: {doubtful[0].notes[0]}"), file=sys.stderr)


@contextmanager
def _output_file(name: str, arguments: Namespace) -> Iterator[TextIO]:
    path = Path(name)
    try:
        if path.exists() and path.samefile(arguments.file):
            raise error(f"'{name}' is the model itself", None, "name another file")
        if path.exists() and not path.is_file():  # a device or a pipe must be written to, not replaced
            with path.open("w", encoding="utf-8", newline="") as file:
                yield file
        else:
            with written_whole(path.resolve()) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
                yield file
    except OSError as failure:
        raise error(
            f"cannot write '{name}': {failure.strerror}", None, "name a file in a folder that you can write to"
        ) from None
