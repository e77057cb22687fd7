"""Starts the `qdsl` command."""

import gc
import os
import sys


def start() -> int:
    # qdsl shares out its own work; a second pool of threads in the linear algebra would only compete with it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # importing makes no garbage, and looking for it is a good part of a short run
    try:
        from qdsl.cli import main
    except KeyboardInterrupt:
        return 130
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    return main()


if __name__ == "__main__":
    sys.exit(start())
