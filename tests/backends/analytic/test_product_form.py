import itertools
import math
import random
from fractions import Fraction

import pytest
from support import assert_estimates, assert_exact, load, refusal, single_queue

import qdsl


def erlang_c(servers, load):
    top = load**servers / math.factorial(servers) * servers / (servers - load)
    return float(top / (top + sum(load**k / math.factorial(k) for k in range(servers))))


@pytest.mark.parametrize(("servers", "load"), [(1, "0.9"), (3, "2.5"), (40, "2"), (1000, "980")])
def test_mmc(servers, load):
    model = single_queue(f"servers: {servers}; service: exp(mean = 1)", f"poisson(rate = {load})")
    waits, load = erlang_c(servers, Fraction(load)), float(load)
    expected = {
        "utilization(q)": load / servers,
        "waiting(q)": waits * load / (servers - load),
        "mean(wait)": waits / (servers - load),
        "sojourn(job)": 1 + waits / (servers - load),
        f"prob(jobs(q) >= {servers})": waits,
        "prob(waiting(q) > 2)": waits * (load / servers) ** 3,
        "prob(wait > 0.01)": waits * math.exp(-0.01 * (servers - load)),
    }
    assert_exact(model, expected)


def test_joint_probabilities_and_far_tails_of_an_open_network():
    expected = {
        "prob(jobs(first) == 0 and jobs(second) == 0)": 3 / 8,
        "prob(jobs(first) > 0 or jobs(second) > 1)": 1 - 0.5 * (1 - 1 / 16),
        "prob(jobs([first, second]) == 1)": 3 / 8 * 0.75,
        "prob(jobs(machine) <= 1)": 3 / 8 * 1.75,
        "prob(jobs(first) + 2 * jobs(second) < 2)": 3 / 8 * 1.5,
        "prob(jobs(first) > jobs(second))": 0.75 * 0.5 / (1 - 1 / 8),
        "prob(jobs(first) >= 500)": 0.5**500,
    }
    assert_exact(load("repair_tandem"), expected)


@pytest.mark.parametrize("seed", range(12))
def test_convolution_against_the_sum_over_all_states(seed):
    rng = random.Random(seed)
    jobs, servers = rng.randint(1, 7), [rng.choice([1, 1, 2, 3, math.inf]) for _ in range(4)]
    means, visits = ([round(rng.uniform(0.2, 3), 2) for _ in servers] for _ in range(2))
    powers = [rng.choice([0, 0, 0.5]) for _ in servers]
    speeds = [f"jobs(self)^{power}" if power else "1" for power in powers]
    text = "".join(
        f"station s[{i}] {{ servers: {servers[i]}; speed: {speeds[i]}; service: exp(mean = {means[i]}) }}\n"
        for i in range(4)
    )
    counts = ", ".join(f"s[{i}] = {visits[i]}" for i in range(4))
    states = [state for state in itertools.product(range(jobs + 1), repeat=4) if sum(state) == jobs]
    weights = [
        math.prod(
            visits[i] * means[i] / min(k, servers[i]) / k ** powers[i] for i in range(4) for k in range(1, n[i] + 1)
        )
        for n in states
    ]

    def mean(function):
        return sum(weight * function(state) for weight, state in zip(weights, states, strict=True)) / sum(weights)

    expected = {f"jobs(s[{i}])": mean(lambda n, i=i: n[i]) for i in range(4)}
    expected["waiting(s[1])"] = mean(lambda n: max(n[1] - servers[1], 0))
    expected["throughput(job)"] = mean(lambda n: min(n[0], servers[0]) * n[0] ** powers[0]) / means[0] / visits[0]
    expected["prob(jobs(s[0]) >= 1 and jobs(s[1..2]) < 3)"] = mean(lambda n: n[0] >= 1 and n[1] + n[2] < 3)
    assert_exact(
        qdsl.parse(f"{text}class job {{ population: {jobs}; visits: {counts} }}"), expected, backend="analytic"
    )


def test_extreme_demands_neither_overflow_nor_vanish():
    model = qdsl.parse("""
        station slow { service: exp(mean = 1e9) }
        station fast { servers: 3; service: exp(mean = 1e-9) }
        class job { population: 100000 at fast }
        route fast -> slow -> fast
    """)
    assert_exact(model, {"throughput(job)": 1e-9, "jobs(fast)": 1e-18, "jobs(slow)": 1e5}, rel=1e-8)


def test_passage_means_count_only_those_that_finish():
    model = qdsl.parse("""
        station a { service: exp(mean = 0.5) }
        station b { servers: inf; service: uniform(low = 0, high = 6) }
        class job { arrivals: poisson(rate = 0.5) }
        route source -> a -> { 0.5: a, 0.1: b, else: sink }
        route b -> sink
        passage reach: from enter a to leave b
        passage again: from enter a to enter a
        passage served: from serve a to leave a
    """)
    expected = {"finished(reach)": 0.2, "mean(reach)": 5, "finished(again)": 0.5, "mean(again)": 1, "mean(served)": 0.5}
    assert_exact(model, expected, backend="analytic")
    assert_estimates(model, expected)


def test_flows_are_exact_without_product_form():
    assert_exact(load("sjf"), {"utilization(cpu)": 0.7, "throughput(job)": 0.7, "loss(cpu)": 0, "finished(wait)": 1})
    assert "it gives throughputs and utilizations only" in refusal(load("sjf"), "jobs(cpu)", method="flow_balance")


def test_a_passage_needs_routes():
    model = qdsl.parse("""
        station a { service: exp(mean = 1) }
        station b { service: exp(mean = 1) }
        class job { population: 2; visits: a = 1, b = 2 }
        passage p: from enter a to enter b
    """)
    assert "a passage needs routes, and class 'job' has only visit counts" in refusal(model, "mean(p)")
