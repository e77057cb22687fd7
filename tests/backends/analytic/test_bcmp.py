import math

import pytest
import random_models
from support import assert_exact, load, single_queue, values

import qdsl

BOTH = pytest.mark.parametrize("method", ["mva", "convolution"])


@pytest.mark.parametrize("seed", range(30))
def test_mva_convolution_and_the_chain_agree(seed):
    model, questions, _ = random_models.product_form(seed, most_chains=3)
    questions += [
        "prob(jobs(s0, c0x) >= 1 and jobs(s1) < 2)",
        "prob(jobs([s0, s1]) == 2)",
        "prob(waiting(s1) > 0)",
        "jobs(c0x)",
    ]
    expected = values(model, questions, method="convolution")
    assert_exact(model, expected, method="mva")
    questions.remove("mean(p)")  # its tagged chain may be large, and the chain's own tests cover it
    if model.check(*questions, method="tagged_chain", max_states=50_000).to_dict()["plan"][questions[0]][0]["method"]:
        assert_exact(model, {text: expected[text] for text in questions}, method="tagged_chain")


@BOTH
@pytest.mark.parametrize(
    "station",
    ["discipline: ps", "discipline: ps; servers: 2", "discipline: ps; speed: sqrt(jobs(self))", "servers: inf"],
)
def test_mixed_networks_against_the_chain(station, method):
    model = qdsl.parse(f"""
        station x {{ {station}; service for a: exp(mean = 0.4); service for b, c: exp(mean = 0.7) }}
        station y {{ service: exp(mean = 0.5) }}
        class a {{ arrivals: poisson(rate = 0.6) }}
        class b {{ population: 2 at y }}
        class c {{ population: 1 at y }}
        route for a: source -> x -> sink
        route x -> y -> x
        passage p for a: from enter x to leave x
    """)
    questions = [
        "jobs(x, a)",
        "jobs(x, b)",
        "throughput(c)",
        "waiting(y)",
        "mean(p)",
        "prob(jobs(x) >= 4)",
        "prob(jobs(x, a) > jobs(y))",
    ]
    questions += ["utilization(x, a)", "utilization(x, c)"] * ("inf" not in station)
    assert_exact(model, values(model, questions, method="tagged_chain"), method=method)


def test_open_classes_and_load_dependence():
    model = qdsl.parse("""
        station q { discipline: ps; service for a: exp(mean = 1); service for b: deterministic(2) }
        class a { arrivals: poisson(rate = 0.25) }
        class b { arrivals: poisson(rate = 0.125) }
        route source -> q -> sink
    """)
    assert_exact(model, {"prob(jobs(q, a) >= 3)": 1 / 27, "prob(jobs(q, a) == 1 and jobs(q, b) == 1)": 1 / 16})
    assert_exact(
        single_queue("speed: jobs(q); service: exp(mean = 6)"),
        {"jobs(q)": 3, "prob(jobs(q) == 0)": math.exp(-3)},
        method="jackson",
    )


@BOTH
def test_hundreds_of_servers_many_jobs_and_extreme_demands(method):
    assert_exact(
        load("many_servers"), {"throughput(pool)": 668.980286706, "utilization(disk)": 0.96165916214}, method=method
    )
    model = qdsl.parse("""
        station think { servers: inf; service: exp(mean = 1e9) }
        station pool { servers: 900; service: exp(mean = 1e9) }
        station chip { service: exp(mean = 1e-9) }
        class job { population: 5000 at think }
        route think -> pool -> chip -> think
    """)
    assert_exact(
        model,
        {
            "throughput(job)": 9e-7,
            "jobs(think)": 900,
            "waiting(pool)": 3200,
            "jobs(chip)": 9e-16,
            "waiting(chip)": 8.1e-31,
        },
        rel=1e-8,
        method=method,
    )


@BOTH
def test_the_curve_over_population(method):
    question = "sojourn(job) + prob(jobs(cpu) >= 2)"
    curve = load("file_servers").by_population(question, method=method)
    assert [a.value for a in curve] == pytest.approx(
        [load("file_servers", n=n).ask(question).value for n in range(1, 11)], rel=1e-10
    )
    text = """
        param n = 5
        station x { discipline: ps; servers: 2; service for a: exp(mean = 1); service for b: exp(mean = 3) }
        station y { service: exp(mean = 1) }
        class a { population: 2 at x }
        class b { population: n at x }
        route x -> y -> x
    """
    curve = qdsl.parse(text).by_population("throughput(a)", "b", method=method)
    assert [a.value for a in curve] == pytest.approx(
        [qdsl.parse(text, {"n": n}).ask("throughput(a)").value for n in range(1, 6)], rel=1e-10
    )


def test_the_bottleneck_of_a_closed_class():
    (limit,) = load("file_servers").run().to_dict()["bottlenecks"]
    assert (limit["station"], limit["most_throughput"], limit["knee"]) == (
        "f3",
        pytest.approx(1 / 120),
        pytest.approx(261 / 120),
    )
    assert limit["balanced"][0] == pytest.approx(10 / (261 + 9 * 120))


@pytest.mark.parametrize("jobs", [1, 3, 10, 40])
def test_the_bounds_hold(jobs):
    report = qdsl.parse(f"""
        station think {{ servers: inf; service: exp(mean = 9) }}
        for i in 1..3 {{ station s[i] {{ service: exp(mean = i / 3) }} }}
        class job {{ population: {jobs} at think }}
        route think -> s[1] -> s[2] -> s[3] -> think
    """).run()
    (limit,) = report.to_dict()["bottlenecks"]
    ordered = [
        limit["asymptotic"][0],
        limit["balanced"][0],
        report["throughput(job)"].value,
        limit["balanced"][1],
        limit["asymptotic"][1],
    ]
    assert ordered == pytest.approx(sorted(ordered), rel=1e-12)


def test_where_an_open_model_saturates():
    assert "bottleneck: barber, which saturates at 1.2 times these arrivals, 6/h" in str(load("barber").run())


TWO_CLASSES_ON_A_RING = """
station a {{ discipline: {0}; service: exp(mean = 1) }}
station b {{ discipline: {0}; service: exp(mean = 1) }}
class x {{ population: {1} at a }}
class y {{ population: {1} at a }}
route a -> b -> a
"""


def test_two_stacks_keep_their_jobs_in_order():
    """With 0, 1 or 2 jobs at b, each equally likely, the job that began on top is always the first to be there."""
    model = qdsl.parse(TWO_CLASSES_ON_A_RING.format("lcfs_preemptive", 1))
    assert sorted(model.ask(f"jobs(b, {name})").value for name in "xy") == pytest.approx([1 / 3, 2 / 3])


def test_a_first_come_ring_keeps_its_jobs_in_order():
    """Two of the four jobs are at a for a fifth of the time, and of the rotations of xxyy one makes them both x."""
    model = qdsl.parse(TWO_CLASSES_ON_A_RING.format("fcfs", 2))
    assert model.ask("prob(jobs(a, x) == 2 and jobs(a, y) == 0)").value == pytest.approx(1 / 20)
    assert model.ask("jobs(a, x)", backend="analytic").value == pytest.approx(1)


@pytest.mark.parametrize(("station", "jobs"), [("servers: inf", 0.5), ("discipline: ps", 1)])
def test_patience_loses_nobody_where_nobody_waits(station, jobs):
    model = qdsl.parse(f"""
        station a {{ {station}; service: exp(mean = 1); patience: exp(mean = 1) }}
        station b {{ service: exp(mean = 1) }}
        class job {{ arrivals: poisson(rate = 0.5) }}
        route source -> a -> b -> sink
    """)
    assert [model.ask(f"jobs({name})").value for name in "ab"] == pytest.approx([jobs, 1])
