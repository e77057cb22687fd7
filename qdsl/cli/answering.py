"""The commands that answer questions about one model. Each returns the exit status."""

import sys
from argparse import Namespace
from pathlib import Path

import qdsl
from qdsl.backends.options import Options
from qdsl.cli.common import DONE, FAILED, INTERRUPTED, NO_ANSWER, given, load_model, output_path, run_options, show
from qdsl.cli.progress import progress_bar
from qdsl.errors import error, printable
from qdsl.frontend.data.measurements import Reading, measure
from qdsl.frontend.files import Files
from qdsl.report.saving import save, saving
from qdsl.report.traces import write_trace


def run(arguments: Namespace) -> int:
    model = load_model(arguments)
    if arguments.trace:
        with saving(output_path(arguments.trace, model)) as file, progress_bar() as progress:
            settings = Options(progress=progress, **given(arguments, "seed", "completions"))
            write_trace(model._trace_chunks(settings, model._last_instant(arguments.ask)), file)
    try:
        with progress_bar() as progress:
            report = model.run(*arguments.ask, progress=progress, **run_options(arguments))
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
    plan = load_model(arguments).check(*arguments.ask, **run_options(arguments))
    show(plan, arguments.format)
    return DONE


def compare(arguments: Namespace) -> int:
    model, times = load_model(arguments), None
    if not arguments.data and (arguments.unit or arguments.column):
        raise error("--unit and --column describe a data file", None, "name one with --data")
    if arguments.data:
        times, unit, *_ = measure(
            Files(), Reading(Path(arguments.data), arguments.column, arguments.unit, arguments.decimal)
        )
        if model._facts.network.has_units != bool(unit):
            remedy = "leave the data's unit out" if unit else "give the data's, as in --unit ms"
            raise error(f"the model's times have {'no ' * bool(unit)}units", None, remedy)
    with progress_bar() as progress:
        comparison = model.compare(
            *arguments.ask, passage=arguments.passage, data=times, progress=progress, **run_options(arguments)
        )
    show(comparison, arguments.format)
    return DONE


def length(arguments: Namespace) -> int:
    model = load_model(arguments)
    if not arguments.passage and len(model._facts.passages) != 1:
        raise error("this is about one passage", None, "name it with --passage")
    lengths = model.run_lengths(arguments.passage or next(iter(model._facts.passages)), **run_options(arguments))
    show(lengths, arguments.format)
    return DONE


def emit(arguments: Namespace) -> int:
    model = load_model(arguments)
    program = model.emit(*arguments.ask, **given(arguments, "seed", "completions"))
    if arguments.output:
        save(output_path(arguments.output, model), program)
    else:
        print(program, end="")
    for number, question in enumerate(
        model._instance.questions(arguments.ask)[0], 1
    ):  # the program holds none of the model's text
        print(printable(f"question {number}: {question.text}"), file=sys.stdout if arguments.output else sys.stderr)
    return DONE


def _print_report(report: qdsl.Report, style: str) -> None:
    show(report, style)
    if style != "table" and (doubtful := [answer for answer in report.answers.values() if not answer.converged]):
        others = f" (and {len(doubtful) - 1} more)" * (len(doubtful) > 1)
        print(printable(f"qdsl: warning: {doubtful[0].question}{others}: {doubtful[0].notes[0]}"), file=sys.stderr)
