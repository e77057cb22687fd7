"""The error of each approximation against an exact method, on seeded random models."""

import random

import numpy as np
from common import row

import qdsl

MODELS = 100


def many_classes(rng, most_servers=1):
    """2 to 4 closed classes of 1 to 12 jobs, at 2 to 8 shared stations and a delay."""
    stations, classes = range(rng.randint(2, 8)), [f"c{i}" for i in range(rng.randint(2, 4))]
    lines = [f"station think {{ servers: inf; service: exp(mean = {rng.uniform(0.1, 10)}) }}"]
    for k in stations:
        servers = rng.randint(1, most_servers)
        lines.append(f"station s{k} {{ discipline: ps; servers: {servers}; service: exp(mean = {servers}) }}")
    for name in classes:
        visits = ", ".join(f"s{k} = {10 ** rng.uniform(-1, 0.5)}" for k in stations)
        lines.append(f"class {name} {{ population: {rng.randint(1, 12)}; visits: think = 1, {visits} }}")
    return "\n".join(lines), "sojourn(s0, c0)"


def general_open(rng):
    """Two stations of 1 or 2 servers with feedback, at loads of 0.3 to 0.75; Erlang or hyperexponential times."""

    def law(mean):
        return rng.choice([f"erlang(k = {rng.randint(1, 2)}, mean = {mean})", f"hyperexp(mean = {mean}, cv = 1.5)"])

    back, lines = rng.choice([0, 0.2, 0.4]), []
    for name in "ab":
        servers = rng.randint(1, 2)
        lines.append(
            f"station {name} {{ servers: {servers}; service: {law(servers * (1 - back) * rng.uniform(0.3, 0.75))} }}"
        )
    lines += [f"class job {{ arrivals: {law(1)} }}", f"route source -> a -> b -> {{ {back}: a, else: sink }}"]
    return "\n".join(lines), "sojourn(job)"


def limited_memory(rng):
    """4 to 15 users, room for 2 to 5 jobs among 2 or 3 stations, and 1 to 10 rounds an entry."""
    disks = rng.randint(1, 2)
    lines = [f"station disk[{i}] {{ service: exp(mean = {rng.uniform(0.2, 1)}) }}" for i in range(disks)]
    rounds = rng.uniform(1.2, 10)
    lines += [
        f"station think {{ servers: inf; service: exp(mean = {rounds * rng.uniform(1, 10)}) }}",
        f"station cpu {{ discipline: ps; service: exp(mean = {rng.uniform(0.2, 1)}) }}",
        f"region memory {{ stations: cpu, disk; limit: {rng.randint(2, 5)} }}",
        f"class user {{ population: {rng.randint(4, 15)} at think }}",
        f"route think -> cpu -> {{ {1 / rounds}: think, else: random(disk) }}; route disk -> cpu",
        "passage response: from leave think to enter think",
    ]
    return "\n".join(lines), "mean(response)"


row("method", "models", "median", "9 in 10", "worst")
for method, kind, write in (
    ("linearizer", "single servers", many_classes),
    ("linearizer", "1 to 4 servers", lambda rng: many_classes(rng, 4)),
    ("qna", "two stations", general_open),
    ("flow_equivalent", "limited memory", limited_memory),
):
    errors = []
    for seed in range(MODELS):
        text, question = write(random.Random(seed))
        model = qdsl.parse(text)
        exact = model.ask(question, budget=600)
        assert exact.quality == "exact", text
        errors.append(abs(model.ask(question, method=method).value / exact.value - 1))
    row(f"`{method}`", kind, *(f"{100 * error:.2g} %" for error in np.quantile(errors, [0.5, 0.9, 1])))
