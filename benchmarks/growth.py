"""Studies, and how the time and memory of the whole command grow with ten times the input."""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import model_path, row

ONE_QUEUE = "station q {{ service: {} }}\nclass job {{ arrivals: {} }}\nroute source -> q -> sink\nask sojourn(q)"
ARRIVING = "class job { arrivals: poisson(rate = 0.5) }\nask sojourn(job)\n"


def cost(*arguments):
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "qdsl", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert not process.returncode, arguments
    return time.perf_counter() - start, usage.ru_maxrss / 1000


def written_out(size):
    lines = [f"station s{i} {{ service: exp(mean = {1 + i / size / 2}) }}\nroute s{i} -> s{i + 1}" for i in range(size)]
    return "\n".join([ARRIVING, *lines, f"router s{size}; route source -> s0; route s{size} -> sink"])


def used(size):
    chain = f"for i in 1..{size - 1} {{ route q[i] -> q[i + 1] }}; route source -> q[1]; route q[{size}] -> sink"
    return f"import std.kendall\n{ARRIVING}use q[1..{size}] = mm1(mean = 1)\n{chain}"


def with_data(call):
    def model(size):
        rng = random.Random(1)
        Path("d.csv").write_text("t\n" + "".join(f"{rng.lognormvariate(-0.5, 0.7):.6f}\n" for _ in range(size)))
        return ONE_QUEUE.format(f'{call}(file = "d.csv")', "poisson(rate = 0.5)")

    return model


def closed(size):
    stations = "station s[1..50] { service: exp(mean = 1) }; router r; route s -> r -> random(s)"
    return f"{stations}\nclass job {{ population: {size} at s[1] }}\nask jobs(s[1])"


def forking(size):
    shards = f"station s[1..{size}] {{ service: exp(mean = 0.1) }}; join g; route source -> fork(s) -> g -> sink"
    return f"{ARRIVING}{shards}"


MODELS = {
    "stations, written out": (written_out, 1000),
    "uses of a component": (used, 1000),
    "closed jobs among 50 stations": (closed, 10_000),
    "branches of a fork, simulating 1,000 jobs": (forking, 1000),
    "rows for `empirical`": (with_data("empirical"), 50_000),
    "rows for `fit`": (with_data("fit"), 50_000),
    "rows for `trace`, simulated": (with_data("trace"), 50_000),
}


def report(what, size, small, large):
    row(what, f"{size:,}", *(f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (small, large)))


row("what grows", "usual size", "at that size", "at ten times")
with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    for what, (write, size) in MODELS.items():
        costs = []
        for count in (size, size, 10 * size):  # the first fills the compile cache
            Path("m.qn").write_text(write(count))
            costs.append(cost("run", "m.qn", *["--completions", 1000 * count] * (write is forking)))
        report(what, size, *costs[1:])
    Path("m.qn").write_text(model_path("web_shop").read_text().replace("2 s", "think_time") + "param think_time = 2 s")
    sweep = ("sweep", "m.qn", "--ask", "mean(page)", "--vary", "shoppers=1..1000")
    small, large = min(cost(*sweep) for _ in range(5)), cost(*sweep, "--vary", "think_time=1 s..10 s:1 s")
    report("exact points of a sweep of `web_shop.qn`", 1000, small, large)
    os.chdir(Path(__file__).parent)
