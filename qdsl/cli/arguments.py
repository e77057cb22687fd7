"""The command line."""

import argparse
from typing import Any

from qdsl import __version__
from qdsl.backends.options import BACKENDS, DEFAULT_BUDGET, DEFAULT_MAX_STATES
from qdsl.frontend.units import UNITS

_STATUSES = (
    "exit status: 0 done; 1 a requirement failed; 2 the model or the call is wrong; 3 no answer within the limits"
)


def _whole(text: str) -> int:
    """Also takes 1e8."""
    try:
        if text.isdigit() or float(text).is_integer():
            return int(text) if text.isdigit() else int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=VALUE, as in shoppers=80")
    return name.strip(), value.strip()


def _option(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


_OPTIONS = {
    "--set": _option("NAME=VALUE", "override a param", action="append", default=[], type=_setting),
    "--ask": _option("Q", "a question; replaces the file's 'ask' lines", action="append", default=[]),
    "--backend": _option("NAME", f"use only this backend: {', '.join(BACKENDS)}", choices=BACKENDS),
    "--method": _option("NAME", "use only this method"),
    "--budget": _option("TIME", f"how long to work at most (default: {DEFAULT_BUDGET:g}s)"),
    "--max-states": _option("N", f"of a Markov chain (default: {DEFAULT_MAX_STATES})", type=_whole),
    "--precision": _option("P", "an interval's half-width over its value (default: 0.01)", type=float),
    "--confidence": _option("C", "of the intervals (default: 0.95)", type=float),
    "--seed": _option("N", "of the random numbers (default: 1)", type=_whole),
    "--completions": _option("N", "simulate this many service completions", type=_whole),
    "--workers": _option("N", "threads to work on (default: one a core)", type=_whole),
    "--reduce": _option("HOW", "variance reduction: antithetic, control, or both with a comma"),
    "--trace": _option("FILE", "also write every visit and passage of one simulated run, as CSV"),
    "--passage": _option("NAME", "the passage to look at, if the model has several"),
    "--data": _option("FILE", "a CSV file of the passage's measured times, in the order that they ended"),
    "--column": _option("NAME", "of the data, if it has several"),
    "--unit": _option("UNIT", f"of the data, if the model has units: {', '.join(UNITS)}", choices=UNITS),
    "-o --output": _option("FILE", "where to write it (default: standard output)"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qdsl", description="Answers questions about queueing networks.", epilog=_STATUSES
    )
    parser.add_argument("--version", action="version", version=f"qdsl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *options: str, formats: tuple[str, ...] = ()) -> None:
        sub = commands.add_parser(name, help=summary, description=summary, epilog=_STATUSES, allow_abbrev=False)
        sub.add_argument("file", metavar="FILE", help="a .qn model")
        for option in ("--set", *options):
            sub.add_argument(*option.split(), **_OPTIONS[option])
        if formats:
            sub.add_argument("--format", choices=("table", *formats), default="table")

    planning = ("--ask", "--backend", "--method", "--budget", "--max-states")
    intervals = ("--precision", "--confidence")
    simulating = ("--seed", "--completions", "--workers", "--reduce", "--trace")
    command("run", "answer a model's questions", *planning, *intervals, *simulating, formats=("json", "csv"))
    command("check", "validate and classify a model, and show the plan; solves nothing", *planning, formats=("json",))
    measuring = (
        "--ask",
        "--passage",
        "--data",
        "--column",
        "--unit",
        "--budget",
        "--max-states",
        "--seed",
        "--workers",
    )
    command(
        "compare", "put every backend side by side, and test against data", *measuring, *intervals, formats=("json",)
    )
    command("length", "how long to simulate for a mean", "--passage", *intervals, "--max-states", formats=("json",))
    command("emit", "write a self-contained C simulator", "--ask", "--seed", "--completions", "-o --output")
    return parser
