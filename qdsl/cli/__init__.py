"""The `qdsl` command: arguments in, report out."""

import importlib
import os
import sys
from collections.abc import Sequence

from qdsl import ModelError, NoAnswerError
from qdsl.cli.arguments import build_parser
from qdsl.cli.common import INTERRUPTED, NO_ANSWER, WRONG


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(arguments)
    try:
        status = int(getattr(importlib.import_module(f"qdsl.cli.{options.home}"), options.command)(options))
        sys.stdout.flush()
        return status
    except ModelError as failure:
        print(failure, file=sys.stderr)
        return WRONG
    except NoAnswerError as failure:
        print(failure, file=sys.stderr)
        return NO_ANSWER
    except KeyboardInterrupt:
        print("qdsl: interrupted", file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        print(
            "qdsl: error: there is not enough memory\n  help: make the model, or --max-states, smaller", file=sys.stderr
        )
        return NO_ANSWER
    except OSError as failure:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again on its way out
        if isinstance(failure, BrokenPipeError):
            return 141
        print(f"qdsl: error: cannot write the output: {failure.strerror}", file=sys.stderr)
        return WRONG
