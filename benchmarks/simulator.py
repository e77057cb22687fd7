"""The simulator's speed: by model, by size, by core, and to compile."""

import os
import tempfile

from common import best_seconds, command_seconds, load, row

import qdsl

SIZES = (10, 1000, 10_000)
GROWING = {
    "stations": """
        station s[1..n] { service: exp(mean = 1) }
        router r
        class job { population: 2 at s }
        route s -> r -> random(s)
    """,
    "servers": """
        station s[1] { servers: n; service: exp(mean = 1) }
        class job { population: 2 * n at s[1] }
        route s[1] -> s[1]
    """,
    "jobs sharing one server": """
        station s[1] { discipline: ps; service: exp(mean = 1) }
        class job { population: n at s[1] }
        route s[1] -> s[1]
    """,
}


def rate(model, *questions, completions=10_000_000, **options):
    options = {"backend": "sim", "workers": 1, **options}
    setting_up, running = (
        best_seconds(lambda length=length: model.run(*questions, completions=length, **options), 3)
        for length in (1000, completions)
    )
    return completions / (running - setting_up)


row("model", "million completions a second, one core", "two cores over one", "first compile, s")
for name, passage in (("m1", "p"), ("m2", "p"), ("m3", "p"), ("web_shop", "page"), ("database", "call")):
    questions = (f"mean({passage})", f"p99({passage})")
    one, two = (rate(load(name), *questions, completions=100_000_000, workers=workers) for workers in (1, 2))
    short = ("--backend", "sim", "--completions", "1000000", "--ask", ", ".join(questions))
    with tempfile.TemporaryDirectory() as cache:
        os.environ["QDSL_CACHE"] = cache
        command_seconds("barber", repeats=1)
        compiling = command_seconds(name, *short, repeats=1) - command_seconds(name, *short)
        del os.environ["QDSL_CACHE"]
    row(f"{name}.qn", f"{one / 1e6:.0f}", f"{two / one:.2f}", f"{compiling:.1f}")

print()
row("nanoseconds a completion, with this many", *SIZES)
for what, text in GROWING.items():
    models = (qdsl.parse(f"param n = {size}\n{text}") for size in SIZES)
    row(what, *(f"{1e9 / rate(model, 'throughput(s[1])', method='batch_means'):.0f}" for model in models))
