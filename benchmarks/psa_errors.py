"""The error of both PSA methods on seeded random networks, against the exact engine or else a long simulation.

usage: python benchmarks/psa_errors.py [FIRST_SEED [MODELS_OF_EACH_KIND]]
"""

import functools
import random
import sys

import numpy as np
from common import row

import qdsl
from qdsl.backends.psa.typical_errors import KINDS

QUESTIONS = ("std(p)", "p99(p)")


def network(rng, kind):
    """3 to 6 stations. The passage runs from a delay and back to it, or from source to sink; most have loops."""
    is_open, count = kind == "open" or (kind == "general service" and rng.random() < 0.5), rng.randint(3, 6)
    classes = ["a", "b"] if kind == "several classes" else ["a"]
    lines, home = [], "sink" if is_open else "think"
    for i in range(count):
        is_shared = kind != "closed, first-come" and (rng.random() < 0.5 or (kind == "closed, sharing" and i == 0))
        servers, mean = rng.choice([1, 1, 1, 2]), f"{rng.uniform(0.3, 1.5):.3f}"
        law = f"exp(mean = {mean})"
        if kind == "general service" and (i == 0 or rng.random() < 0.6):
            is_shared &= i > 0
            law = rng.choice([f"erlang(k = 3, mean = {mean})", f"lognormal(mean = {mean}, cv = 1.5)"])
        service = f"service: {law}"
        if is_shared and len(classes) > 1:
            service += f"; service for b: exp(mean = {rng.uniform(0.3, 1.5):.3f})"
        lines.append(f"station s{i} {{ servers: {servers}; discipline: {'ps' if is_shared else 'fcfs'}; {service} }}")
        onward = f"s{i + 1}" if i + 1 < count else home
        other = rng.choice([home, *(f"s{j}" for j in range(count))])
        lines.append(f"route s{i} -> {{ {rng.choice([0, rng.uniform(0.1, 0.6)]):.3f}: {other}, else: {onward} }}")
    if is_open:
        lines += ["param rate = 1e-6; class a { arrivals: poisson(rate = rate) }; route source -> s0"]
        model = qdsl.parse("\n".join([*lines, "passage p: from leave source to enter sink"]))
        busiest = max(
            answer.value for answer in model.run(*(f"utilization(s{i})" for i in range(count))).answers.values()
        )
        return model.with_params(rate=1e-6 * rng.uniform(0.3, 0.85) / busiest)
    lines += [f"class {name} {{ population: {rng.randint(2, 12 // len(classes))} at think }}" for name in classes]
    lines += [f"station think {{ servers: inf; service: exp(mean = {10 ** rng.uniform(-1, 1.3):.3f}) }}"]
    return qdsl.parse("\n".join([*lines, "route think -> s0", "passage p for a: from leave think to enter think"]))


@functools.cache
def truth(kind, seed):
    report = network(random.Random(f"{kind}{seed}"), kind).run(
        *QUESTIONS, max_states=30_000, precision=0.005, budget=300
    )
    assert all(answer.quality != "approximate" for answer in report.answers.values())
    return [report[question].value for question in QUESTIONS]


def errors(kind, seed, method):
    report = network(random.Random(f"{kind}{seed}"), kind).run(*QUESTIONS, method=method)
    return np.array([report[question].value for question in QUESTIONS]) / truth(kind, seed) - 1


if __name__ == "__main__":
    first, count = (int(sys.argv[i]) if len(sys.argv) > i else default for i, default in ((1, 1000), (2, 70)))
    row("kind", "method", "s.d.: median", "9 in 10", "p99: median", "9 in 10", "p99 within 3 %")
    for kind in KINDS:
        for method in ("psa", "psa_joint"):
            sizes = np.abs([errors(kind, seed, method) for seed in range(first, first + count)])
            spread = (f"{100 * size:.1f} %" for size in np.quantile(sizes, [0.5, 0.9], axis=0).T.ravel())
            row(kind, f"`{method}`", *spread, f"{100 * np.mean(sizes[:, 1] <= 0.03):.0f} %")
