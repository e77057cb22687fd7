"""The command line."""

import argparse

from qdsl import __version__
from qdsl.backends.options import BACKENDS, DEFAULT_BUDGET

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


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qdsl", description="Answers questions about queueing networks.", epilog=_STATUSES
    )
    parser.add_argument("--version", action="version", version=f"qdsl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, epilog=_STATUSES, allow_abbrev=False)
        sub.add_argument("file", metavar="FILE", help="a .qn model")
        sub.add_argument(
            "--ask", action="append", default=[], metavar="Q", help="a question; replaces the file's 'ask' lines"
        )
        sub.add_argument(
            "--set", action="append", default=[], type=_setting, metavar="NAME=VALUE", help="override a param"
        )
        return sub

    run = command("run", "answer a model's questions")
    check = command("check", "validate and classify a model, and show the plan; solves nothing")
    emit = command("emit", "write a self-contained C simulator")
    for sub in (run, check):
        sub.add_argument("--backend", choices=BACKENDS, help="use only this backend")
        sub.add_argument("--method", metavar="NAME", help="use only this method")
        sub.add_argument("--budget", metavar="TIME", help=f"how long to work at most (default: {DEFAULT_BUDGET:g}s)")
    run.add_argument(
        "--precision", type=float, metavar="P", help="an interval's half-width over its value (default: 0.01)"
    )
    run.add_argument("--confidence", type=float, metavar="C", help="of the intervals (default: 0.95)")
    for sub in (run, emit):
        sub.add_argument("--seed", type=_whole, metavar="N", help="of the random numbers (default: 1)")
        sub.add_argument("--completions", type=_whole, metavar="N", help="simulate this many service completions")
    run.add_argument("--workers", type=_whole, metavar="N", help="threads to simulate on (default: the cores, up to 4)")
    run.add_argument("--reduce", metavar="HOW", help="variance reduction: antithetic, control, or both with a comma")
    run.add_argument("--trace", metavar="FILE", help="also write every visit and passage of one simulated run, as CSV")
    run.add_argument("--format", choices=("table", "json", "csv"), default="table")
    check.add_argument("--format", choices=("table", "json"), default="table")
    emit.add_argument("-o", "--output", metavar="FILE", help="where to write it (default: standard output)")
    return parser
