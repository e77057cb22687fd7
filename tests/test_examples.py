"""Runs every example, and checks in each a figure that can be worked out by hand or that its source prints."""

import csv
import math
import statistics

import pytest
from support import ROOT, assert_estimates, assert_exact, load

EXAMPLES = sorted((ROOT / "examples").glob("*.qn"))


def lognormal_mean(p50, p99):
    return p50 * math.exp((math.log(p99 / p50) / statistics.NormalDist().inv_cdf(0.99)) ** 2 / 2)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_it_opens_with_a_question_and_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    question = path.read_text().splitlines()[0]
    assert question.startswith("# ") and question.endswith("?")
    assert f"`{path.name}`" in (ROOT / "docs" / "library.md").read_text()
    model = load(path.stem)
    report = model.run(precision=0.1)
    assert report.answers
    assert not model.warnings
    assert all(verdict.status == "met" for verdict in report.requirements)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("tree7", {"mean(cycle)": 4.246, "std(cycle)": 1.995}),
        ("database", {"mean(call)": 84.556}),
        ("two_types", {"mean(r_high)": 7, "mean(r_low)": 14}),
    ],
)
def test_a_classic_gives_the_figures_that_its_comment_quotes(name, printed):
    model = load(name)
    assert {question: round(model.ask(question).value, 3) for question in printed} == printed


def test_microservices_pass_on_the_load():
    expected = {
        "throughput(accounts)": 150 * 0.05,
        "throughput(prices.attempt)": 150 * (1 + 0.02 + 0.02**2),
        "utilization(reviews)": 150 * lognormal_mean(0.005, 0.03) / 2,
        "throughput(render)": 150,
    }
    assert_estimates(load("microservices"), expected)


def test_a_large_connection_pool_leaves_the_database_as_an_erlang_queue():
    erlang_c = 3**4 / 24 * 4 / (sum(3**n / math.factorial(n) for n in range(4)) + 3**4 / 24 * 4)
    response = 0.004 + 0.01 + erlang_c / (400 - 300)
    assert_exact(load("connection_pool", connections="inf"), {"mean(db.response)": response})


def test_the_daily_peak_costs_calls():
    peaked, even = (load("call_centre_day", swing=swing) for swing in (2 / 3, 0))
    assert_estimates(peaked, {"throughput(centre) / (1 - abandoned(centre))": 120 / 3600}, completions=500_000)
    assert peaked.ask("abandoned(centre)", precision=0.1).low > 3 * even.ask("abandoned(centre)", precision=0.1).high


def test_the_ward_s_doctors_do_the_work_that_comes():
    minutes = 0.6 * (50 + 0.5 * 8) + 5 * 0.3 * (25 + 0.5 * 8) + 5 * 0.7 * (15 + 0.2 * 8)
    assert_estimates(load("emergency_ward"), {"utilization(doctors)": minutes / 60 / 3}, widest=0.01)


def test_buffers_bring_the_line_towards_the_pace_of_its_slowest_machine():
    with (ROOT / "examples" / "data" / "repairs.csv").open() as file:
        repair = statistics.mean(float(row["minutes"]) for row in csv.DictReader(file))
    slowest = max((1.5 + 2 + 2.8) / 3, 1.9 * (180 + repair) / 180, 2.1)
    none, some, ample = (
        load("production_line", buffer=buffer, pallets=pallets).ask("throughput(part)", precision=0.01)
        for buffer, pallets in ((0, 60), (5, 60), (100, 300))
    )
    assert none.high < some.low < some.high < ample.low
    assert ample.value == pytest.approx(1 / (60 * slowest), rel=0.02)


def test_periodic_tasks_miss_deadlines_only_when_there_are_alarms():
    question = "missed(control) + missed(sensors) + missed(display)"
    quiet, busy = (
        load("real_time", alarm_rate=rate).run(question, completions=200_000)[question] for rate in ("1/week", "40/s")
    )
    assert quiet.value == 0 < busy.low
