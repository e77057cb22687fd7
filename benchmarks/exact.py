"""The speed of the computing methods."""

import resource
import sys

import numpy as np
from common import best_seconds, command_seconds, load, row

import qdsl


def ask_seconds(make, question, **options):
    """In process, from a loaded model to its answer."""
    models = [make() for _ in range(3)]
    return best_seconds(lambda: models.pop().ask(question, **options))


def many_classes(stations=200, classes=50):
    rng = np.random.default_rng(1)
    lines = [f"station s[1..{stations}] {{ discipline: ps; service: exp(mean = 1) }}"]
    for index in range(classes):
        visits = ", ".join(f"s[{k}] = {rng.uniform(0.1, 1):.3f}" for k in range(1, stations + 1))
        lines.append(f"class c{index} {{ population: 10; visits: {visits} }}")
    return qdsl.parse("\n".join(lines))


OPEN = """
    for i in 1..10000 { station s[i] { service: exp(mean = 0.2 + i / 100000) } }
    class job { arrivals: poisson(rate = 1) }
    route source -> s[1]
    for i in 1..9998 { route s[i] -> { 0.7: s[i + 1], else: s[i + 2] } }
    route s[9999] -> s[10000] -> { 0.5: s[1], else: sink }
"""
LOOPS = """
    for i in 1..200 { station s[i] { service: exp(mean = 1 + sin(i) / 5) } }
    class job { population: 1000 at s[1] }
    route s[1] -> s[2]
    for i in 2..199 { route s[i] -> { 0.2: s[i - 1], else: s[i + 1] } }
    route s[200] -> s[1]
    passage p: from s[200] -> s[1] to s[200] -> s[1]
"""
CHAIN = ("--backend", "markov", "--method", "tagged_chain")


def report(work, seconds):
    row(work, f"{seconds:.2g}" if seconds < 10 else f"{seconds:.0f}")


row("work", "seconds")
report("whole command: `barber.qn`, the usual tables", command_seconds("barber"))
report("whole command: p99 of `ring.qn`, 50 stations and 1,000 jobs", command_seconds("ring", "--ask", "p99(cycle)"))
report("MVA: 1,000 stations, 10,000 jobs", ask_seconds(lambda: load("ring", m=1000, n=10_000), "jobs(s[1])"))
report("Linearizer: 200 stations, 50 classes", ask_seconds(many_classes, "throughput(c0)", method="linearizer"))
report("Jackson: 10,000 stations, from text to answer", best_seconds(lambda: qdsl.parse(OPEN).ask("sojourn(job)")))
for method in ("psa", "psa_joint"):
    seconds = ask_seconds(lambda: qdsl.parse(LOOPS), "p99(p)", method=method)
    report(f"`{method}`: p99 among 200 stations with loops, 1,000 jobs", seconds)
for jobs, what, question in ((8, "cycle CDF", "prob(cycle <= 10)"), (30, "steady state", "jobs(s[1])")):
    settings = ("--set", "m=5", "--set", f"n={jobs}", "--ask", question)
    alone = ask_seconds(lambda jobs=jobs: load("ring", m=5, n=jobs), question, method="tagged_chain")
    report(f"chain: {what} of a ring of 5 with {jobs} jobs", alone)
    report("the same as a whole command", command_seconds("ring", *CHAIN, *settings))
if "--quick" not in sys.argv:
    seconds = command_seconds("overtaking", *CHAIN, "--ask", "p99(p)", repeats=1)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    report(f"whole command: p99 of `overtaking.qn`, 1.4 million states, in {memory:.1f} GB", seconds)
