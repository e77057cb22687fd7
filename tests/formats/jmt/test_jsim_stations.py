"""Stations and distributions of JSIM files, against closed forms."""

import math

import numpy as np
import pytest
from formats.jmt.jmt_files import (
    DISABLED,
    ZERO,
    Jsim,
    by_load,
    exp,
    matrix,
    measured,
    model_of,
    network_of,
    one_queue,
    refused,
    reneging,
    strategy,
    times,
    value,
    warned,
)
from scipy import stats

import qdsl
from qdsl.formats.jmt import import_model
from qdsl.frontend.files import text_source
from qdsl.frontend.program import ParsedModel
from qdsl.ir.distributions import Replay


def second_moment(model):
    """Of the service at Q, out of the Pollaczek-Khinchine mean with arrivals at rate 0.1."""
    answers = model.run("utilization(Q)", "waiting(Q)")
    return answers["waiting(Q)"].value * 2 * (1 - answers["utilization(Q)"].value) / 0.01


def moments(scipy_law):
    return scipy_law.mean(), scipy_law.moment(2)


@pytest.mark.parametrize(
    ("service", "expected"),
    [
        (exp(4), (0.25, 0.125)),
        (times("DeterministicDistr", t=3.0), (3, 9)),
        (times("Erlang", alpha=6.0, r=3), moments(stats.erlang(3, scale=1 / 6))),
        (times("GammaDistr", alpha=2.5, beta=0.2), moments(stats.gamma(2.5, scale=0.2))),
        (times("HyperExp", p=0.2, lambda1=1.0, lambda2=5.0), (0.2 + 0.8 / 5, 0.4 + 1.6 / 25)),
        (times("CoxianDistr", lambda0=4.0, lambda1=1.0, phi0=0.8), (0.45, 2 / 16 + 0.2 * (2 + 2 / 4))),
        (times("Uniform", min=1.0, max=4.0), moments(stats.uniform(1, 3))),
        (times("Normal", mean=1.0, standardDeviation=2.0), moments(stats.truncnorm(-0.5, math.inf, 1, 2))),
        (times("Lognormal", mu=-1.0, sigma=0.6), moments(stats.lognorm(0.6, scale=math.exp(-1)))),
        (times("Weibull", alpha=0.5, r=1.7), moments(stats.weibull_min(1.7, scale=0.5))),
        (times("Pareto", alpha=4.5, k=0.3), moments(stats.pareto(4.5, scale=0.3))),
        (times("Poisson", mean=3.0), (3, 12)),
        (times("PhaseTypeDistr", matrix("alpha", [[1, 0]]), matrix("T", [[-2, 2], [0, -1]])), (1.5, 3.5)),
    ],
    ids=lambda item: "" if isinstance(item, tuple) else item.split("random.")[1].partition('"')[0],
)
def test_distributions_have_the_moments_that_jmt_gives_them(service, expected):
    model = model_of(one_queue(service, exp(0.1)))
    assert (model.ask("utilization(Q)").value * 10, second_moment(model)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "gaps",
    [
        times("MMPP2Distr", lambda0=1.5, lambda1=0.2, sigma0=0.3, sigma1=0.5),
        times("MAPDistr", matrix("D0", [[-1.8, 0.3], [0.5, -0.7]]), matrix("D1", [[1.5, 0], [0, 0.2]])),
    ],
    ids=["mmpp", "map"],
)
def test_modulated_arrivals(gaps):
    assert network_of(one_queue(gaps=gaps)).classes[0].arrivals.long_run_rate() == pytest.approx(
        (0.5 * 1.5 + 0.3 * 0.2) / 0.8
    )
    assert "correlated times" in refused(one_queue(service=gaps))


def test_a_size_counts_the_job_in_service():
    file = one_queue(size=2).measure("Number of Customers", "Q").measure("Drop Rate", "Q").measure("Arrival Rate", "Q")
    file.measure("System Response Time").measure("Queue Time", "Q").measure("System Power")
    assert measured(file) == pytest.approx([4 / 7, 1 / 7, 1, 2 / 3, 1 / 6, 9 / 7])


def test_several_servers_and_a_delay():
    file = Jsim(A=None).source(exp(1), "Q").queue("Q", exp(1), "D", servers=2).delay("D", exp(0.25), "Sink").sink()
    file.measure("Utilization", "Q").measure("Queue Time", "Q").measure("Utilization", "D").measure(
        "System Response Time"
    )
    assert measured(file) == pytest.approx([0.5, 1 / 3, 4, 4 + 4 / 3])


@pytest.mark.parametrize(("order", "kind"), [("TailStrategy", "PSServer"), ("LCFSPRStrategy", "PreemptiveServer")])
def test_symmetric_queues_ignore_the_variance(order, kind):
    file = one_queue(times("DeterministicDistr", t=0.75), order=order, kind=kind).measure("Response Time", "Q")
    assert measured(file) == pytest.approx([3])


def test_the_queue_time_of_shared_service_is_its_slowdown():
    assert measured(one_queue(kind="PSServer").measure("Queue Time", "Q")) == pytest.approx([0.5])


def two_classes(order, priorities=None, **settings):
    """A has load 0.25 and mean 0.5, and B load 0.25 and mean 1."""
    file = Jsim(priorities, A=None, B=None).source({"A": exp(0.5), "B": exp(0.25)}, "Q")
    return file.queue("Q", {"A": exp(2), "B": exp(1)}, "Sink", order=order, **settings).sink()


@pytest.mark.parametrize(
    ("order", "priorities", "stay_of_b"),
    [
        ("TailStrategy", {"B": 1}, 1 + 0.375 / 0.5),
        ("TailStrategyPriority", {"B": 1}, 1 + 0.375 / 0.75),
        ("TailStrategyPriority", {"A": 7, "B": 1}, 1 + 0.375 / 0.75 / 0.5),
        ("FCFSPRStrategyPriority", {"B": 1}, 1 / 0.75),
        ("SEPTStrategy", {"B": 1}, 1 + 0.375 / 0.75 / 0.5),
        ("LEPTStrategy", {}, 1 + 0.375 / 0.75),
        ("SEPTStrategyPriority", {"B": 1}, 1 + 0.375 / 0.75),
    ],
)
def test_priorities_follow_cobham_with_the_greatest_first(order, priorities, stay_of_b):
    assert measured(two_classes(order, priorities).measure("Response Time", "Q", "B")) == pytest.approx([stay_of_b])


@pytest.mark.parametrize(("order", "word"), [("Head", "lcfs"), ("Rand", "random"), ("SJF", "sjf"), ("SRPT", "srpt")])
def test_orders(order, word):
    assert network_of(one_queue(order=f"{order}Strategy")).stations[0].discipline == word


def test_reneging():
    # With as much impatience as service, each job leaves at rate 1 as if from a delay.
    file = one_queue(exp(1), impatience=reneging(1)).measure("Number of Customers", "Q").measure("Reneging Rate", "Q")
    assert measured(file) == pytest.approx([1, math.exp(-1)], rel=1e-6)


def test_zero_and_disabled_service_take_no_time():
    file = (
        Jsim(A=None)
        .source(exp(1), "Z")
        .queue("Z", ZERO, "N")
        .queue("N", DISABLED, "Q")
        .queue("Q", exp(2), "Sink")
        .sink()
    )
    assert [station.service("A").expectation() for station in network_of(file).stations] == [0, 0, 0.5]
    assert "class 'A' comes to 'N', where its service is disabled" in warned(file)


def test_settings_for_a_class_that_never_comes_are_not_read():
    file = Jsim(A=None, B=None).source({"A": exp(1)}, "Q")
    file.queue("Q", {"A": exp(2), "B": times("Burst")}, "Sink", order={"A": "TailStrategy", "B": "LJFStrategy"}).sink()
    assert model_of(file).ask("jobs(Q)").value == pytest.approx(1)


def test_service_by_load_is_drawn_when_it_starts():
    # Two jobs think at rate 1. A service starts with one job present, always: the other has just left, or is thinking.
    file = Jsim(A=(2, "D")).delay("D", exp(1), "Q").queue("Q", by_load((1, "2n - 1"), (2, "100")), "D")
    file.measure("Throughput", "Q").measure("Response Time", "Q").measure("System Throughput")
    assert measured(file, precision=0.005) == pytest.approx([0.8, 1.5, 0.8], rel=0.02)
    assert "passes it twice" in warned(file)


def test_service_by_load_at_a_delay_counts_the_job_itself():
    file = Jsim(A=(3, "D")).delay("D", by_load((1, "50"), (3, "ln(e^n) * 2")), "D").measure("Response Time", "D")
    # After the first round, each job comes in as the third.
    assert measured(file, precision=0.005) == pytest.approx([6], rel=0.02)


def test_a_formula_needs_a_bound_on_the_load():
    assert "more than 500 means" in refused(one_queue(by_load((1, "1/n"))))
    assert len(network_of(one_queue(by_load((1, "1/n")), size=300)).classes) == 301
    assert len(network_of(one_queue(by_load((1, "0.5")))).classes) == 1


@pytest.mark.parametrize(
    "formula", ["n +", "m", "rand(1)", "(n", "1 2 )", "n - 1", "1/(n-1)", "9^9^9^n", "sqrt(-n)", ""]
)
def test_bad_formulas(formula):
    assert "'function' of 'Q'" in refused(one_queue(by_load((1, formula)), size=3))


def test_blocking_holds_the_server_upstream():
    # With room for one at D, U and D hold 0, 1 or 2 finished jobs: a birth-death chain with equal rates.
    file = Jsim(A=(9, "U")).queue("U", exp(1), "D").queue("D", exp(1), "U", size=1, rule="BAS blocking")
    assert measured(file.measure("Throughput", "D").measure("Utilization", "U")) == pytest.approx([2 / 3, 2 / 3])
    assert "whereas JMT counts it at 'D'" in warned(file)


def test_a_blocked_job_frees_its_room_upstream():
    file = Jsim(A=None).source(exp(1), "U").queue("U", exp(1), "D", size=1)
    file.queue("D", exp(1), "Sink", size=1, rule="BAS blocking").sink()
    # A state is the jobs at U, and those at or waiting for D.
    chain = {(u, d): {} for u in (0, 1) for d in (0, 1, 2)}
    for (u, d), rates in chain.items():
        rates |= {(1, d): 1} if not u else {(0, d + 1): 1} if d < 2 else {}
        rates |= {(u, d - 1): 1} if d else {}
    shares = equilibrium(chain)
    working = shares[1, 0] + shares[1, 1]
    file.measure("Throughput", "D").measure("Utilization", "U").measure("Number of Customers", "D")
    assert measured(file) == pytest.approx([working, working, sum(d * share for (_, d), share in shares.items())])


def equilibrium(chain):
    rates = np.array([[chain[a].get(b, 0.0) for b in chain] for a in chain])
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(len(chain))])
    return dict(zip(chain, np.linalg.lstsq(balance, np.eye(len(chain) + 1)[-1], rcond=None)[0], strict=True))


def test_a_waiting_queue_loses_nothing():
    file = one_queue(size=2, rule="waiting queue").measure("Number of Customers", "Q").measure("Queue Time", "Q")
    assert measured(file) == pytest.approx([1])
    assert "'Queue Time' of 'Q' is left out" in warned(file)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (one_queue(size=2, rule="BAS blocking"), "BAS blocking of the source 'Source'"),
        (one_queue(size=2, rule="retrial"), "the drop rule 'retrial'"),
        (one_queue(size=2, rule="waiting queue", order="HeadStrategy"), "not plain FCFS"),
        (one_queue(order="LJFStrategy"), "longest job first"),
        (one_queue(order="LCFSPRStrategy", servers=2), "LCFS-PR with several servers"),
        (one_queue(impatience=strategy("Impatience", "Balking")), "'Q' has balking"),
        (one_queue(impatience=reneging(1), kind="PSServer"), "reneging under"),
        (one_queue(kind="PSServer", more=[value("maxRunning", 3)]), "limited processor sharing"),
        (one_queue(more=[value("setUpTime", 3)]), "the setting 'setUpTime'"),
        (one_queue(times("Burst")), "general burst"),
        (one_queue(times("Pareto", alpha=1.0, k=1.0)), "must exceed 1"),
        (
            one_queue(times("PhaseTypeDistr", matrix("alpha", [[1, 0]]), matrix("T", [[-1, 1], [1, -1]]))),
            "in 'Q', 'generator' never ends",
        ),
        (two_classes({"A": "TailStrategy", "B": "HeadStrategy"}), "a queue policy that differs by class"),
        (two_classes("TailStrategy", size=3, rule={"A": "drop", "B": "waiting queue"}), "a drop rule that differs"),
        (Jsim(A=(5, "D")).delay("D", exp(1), "Q").queue("Q", exp(1), "D", size=2), "closed class 'A' for good"),
        (
            Jsim(A=(5, "P"))
            .queue("P", exp(1), "Q", kind="PSServer")
            .queue("Q", exp(1), "P", size=2, rule="BAS blocking"),
            "shares",
        ),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_refusals_name_the_feature(file, words):
    assert words in refused(file)


def test_a_trace_is_looked_for_beside_the_model_only(tmp_path):
    (folder := tmp_path / "models").mkdir()
    (elsewhere := tmp_path / "times.txt").write_text("9\n")
    path = folder / "model.jsimg"
    for named in (str(elsewhere), "../times.txt", "C:\\Users\\me\\times.txt"):
        path.write_text(str(one_queue(times("Replayer", fileName=named), times("Replayer", fileName=named))))
        with pytest.raises(qdsl.ModelError, match=r"'times\.txt', which is not beside this file"):
            import_model(path)
    rising = tuple(float(n) for n in range(1, 40))  # not to be taken for instants
    (folder / "times.txt").write_text("".join(f"{time}\n" for time in rising))
    network = ParsedModel.of(text_source("m", import_model(path).text, folder)).elaborate({}).network
    assert network.stations[0].service("A") == network.classes[0].arrivals.gap == Replay(rising)


@pytest.mark.parametrize(
    "name", ['a"b', "a\N{RIGHT-POINTING DOUBLE ANGLE QUOTATION MARK}b", "a\nb", "..", "dir/", "C:x"]
)
def test_a_trace_s_name_cannot_end_its_string(name):
    assert "does not end in a plain file name" in refused(one_queue(times("Replayer", fileName=name)))
