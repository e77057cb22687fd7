"""qdsl beside the peers that are installed, on the same models, on one core. It checks that the answers agree.

python benchmarks/against_peers.py [PYTHON]

PYTHON is an interpreter that has simpy, ciw or line-solver (default: this one). Octave needs its queueing package.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import best_seconds, command_seconds, load, row
from peers.in_python import demands

PEERS = Path(__file__).resolve().parent / "peers"
PYTHON = sys.argv[1] if len(sys.argv) > 1 else sys.executable
MODULES = {"LINE": "line_solver", "SimPy": "simpy", "Ciw": "ciw"}
COMPLETIONS = {"qdsl": 100_000_000, "C by hand": 100_000_000, "LINE": 5_000_000, "SimPy": 600_000, "Ciw": 300_000}
disagreements = []


def succeeds(*command):
    return bool(shutil.which(command[0])) and not subprocess.run(command, capture_output=True).returncode


def measured(*command):
    """Seconds and an answer: the last two words that it prints."""
    printed = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout
    return tuple(map(float, printed.split()[-2:]))


def in_python(peer, work, size):
    return measured(PYTHON, PEERS / "in_python.py", peer, work, size)


def by_octave(population):
    matrix = "; ".join(" ".join(map(repr, line)) for line in demands().T.tolist())
    script = f"pkg load queueing; tic; [U R Q X] = qncmmva({[population] * 4}, [{matrix}], ones(4, 10));"
    return measured("octave", "-q", "--eval", f"{script} printf('%g %.15g', toc, X(1))")


def compared(work, peer, ours, theirs, truth, answer, tolerance):
    agrees = math.isclose(truth, answer, rel_tol=1e-9, abs_tol=tolerance)
    disagreements.extend([(work, peer, truth, answer)] * (not agrees))
    row(
        work,
        peer,
        f"{float(f'{ours:.3g}'):,g}",
        f"{float(f'{theirs:.3g}'):,g}",
        f"{theirs / ours:.{0 if theirs > 10 * ours else 2}f}",
        "yes" if agrees else "NO",
    )


def simulations(installed, by_hand):
    for name in ("m1", "m2", "m3"):
        model, total = load(name), COMPLETIONS["qdsl"]
        options = {"backend": "sim", "workers": 1}
        truth, estimate = (
            model.ask("mean(p)").value,
            model.run("mean(p)", "p99(p)", completions=total, **options)["mean(p)"],
        )
        assert abs(estimate.value - truth) < 2 * (estimate.high - estimate.value)
        ours = best_seconds(lambda: model.run("mean(p)", "p99(p)", completions=total, **options), 2) / total  # noqa: B023
        for peer in ["C by hand"] * bool(by_hand) + installed:
            size = COMPLETIONS[peer]
            runs = (
                (measured(by_hand, name, size) for _ in range(2))
                if peer == "C by hand"
                else [in_python(peer, name, size)]
            )
            seconds, answer = min(runs)
            noise = (
                2 * (estimate.high - estimate.value) * math.sqrt(total / size)
            )  # four standard errors of a run so long
            compared(
                f"simulate {name}.qn, ns a completion", peer, 1e9 * ours, 1e9 * seconds / size, truth, answer, noise
            )


def solving(work, make, question, peers, **options):
    models, truth = [make() for _ in range(3)], make().ask(question, **options).value
    ours = best_seconds(lambda: models.pop().ask(question, workers=1, **options))
    for peer, run in peers.items():
        seconds, answer = run()
        compared(work, peer, ours, seconds, truth, answer, 1e-6 * truth)


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    finding = "import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))"
    installed = [peer for peer, module in MODULES.items() if succeeds(PYTHON, "-c", finding, module)]
    has_octave, has_line = succeeds("octave", "-q", "--eval", "pkg load queueing"), "LINE" in installed
    row("work", "peer", "qdsl", "the peer", "peer over qdsl", "answers agree")
    with tempfile.TemporaryDirectory() as scratch:
        is_built = succeeds("cc", "-O2", str(PEERS / "by_hand.c"), "-o", f"{scratch}/by_hand", "-lm")
        simulations(installed, is_built and f"{scratch}/by_hand")
    peers = {"LINE": lambda: in_python("LINE", "mva", 20)} if has_line else {}
    peers |= {"Octave": lambda: by_octave(20)} if has_octave else {}
    solving("MVA of four_classes.qn, s", lambda: load("four_classes"), "throughput(a)", peers, method="mva")
    peers = {"LINE": lambda: in_python("LINE", "chain", 20)} if has_line else {}
    solving("chain of 10,626 states, s", lambda: load("ring", m=5, n=20), "jobs(s[1])", peers, method="tagged_chain")
    if has_line:
        start, (_, answer) = time.perf_counter(), in_python("LINE", "command", 0)
        theirs, ours = time.perf_counter() - start, command_seconds("m1", "--ask", "mean(p)")
        compared(
            "whole process: the mean of m1.qn, s", "LINE", ours, theirs, load("m1").ask("mean(p)").value, answer, 0
        )
    if missing := [*(peer for peer in MODULES if peer not in installed), *["Octave"] * (not has_octave)]:
        print("not installed:", ", ".join(missing))
    return f"answers differ: {disagreements}" if disagreements else 0


sys.exit(main())
