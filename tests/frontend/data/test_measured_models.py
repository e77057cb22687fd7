import pickle

import numpy as np
import pytest
from support import assert_estimates, assert_exact, refusal, single_queue

import qdsl
from qdsl.frontend.data.phase_fit import fit_erlangs, ks_distance

TIMES = np.random.default_rng(1).lognormal(-0.3, 0.7, 400).round(4)


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("d.csv", t=TIMES)


def write(name, **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), "%.10g", ",", header=",".join(columns), comments="")


def pollaczek_khinchine(rate, first, second):
    return rate * second / 2 / (1 - rate * first)


@pytest.mark.parametrize(("law", "rel"), [("empirical", 1e-9), ("histogram", 1e-6), ("fit", 1e-6)])
def test_the_data_s_moments_give_the_wait(law, rel):
    model = single_queue(f'service: {law}(file = "d.csv")')
    report = assert_exact(model, {"mean(wait)": pollaczek_khinchine(0.5, TIMES.mean(), np.mean(TIMES**2))}, rel)
    assert "400 values in d.csv" in report["mean(wait)"].notes[0]


def test_a_fit_reaches_the_chain_and_says_so():
    fitted, drawn = (
        single_queue(f'servers: 2; capacity: 6; service: {law}(file = "d.csv")', "poisson(rate = 1.5)")
        for law in ("fit", "empirical")
    )
    answer = fitted.ask("p90(stay)", backend="markov")
    assert "rests on a fit of" in answer.notes[-1]
    assert drawn.ask("p90(stay)").value == pytest.approx(answer.value, rel=0.03)


@pytest.mark.parametrize(
    ("draw", "within"),
    [
        (lambda rng: rng.exponential(3, 5000), 0.015),
        (lambda rng: rng.gamma(20, 1e-3, 5000), 0.015),
        (lambda rng: rng.lognormal(0, 1.5, 5000), 0.04),
        (lambda rng: rng.weibull(0.5, 5000), 0.04),
        (lambda rng: rng.gamma(4, rng.choice([1, 20], 5000)), 0.02),
        (lambda rng: rng.uniform(0, 1, 5000), 0.08),
        (lambda rng: np.floor(rng.exponential(30, 5000)), 0.05),
    ],
)
def test_fits_keep_two_moments_and_the_shape(draw, within):
    times = np.sort(draw(np.random.default_rng(2)))
    fit = fit_erlangs(times)
    assert fit.moment(1) == pytest.approx(times.mean(), rel=1e-12)
    assert fit.moment(2) == pytest.approx(np.mean(times**2), rel=0.005)
    assert ks_distance(times, fit.cdf(times)) < within


def test_a_poor_fit_is_called_one():
    write("steady.csv", t=np.linspace(0.99, 1.01, 200))
    (note,) = single_queue('service: fit(file = "steady.csv", phases = 4)').ask("mean(wait)").notes
    assert "cv is 0.5 against their 0.0058" in note
    assert "poor fit" in note


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("edge,n\n0,3\n1,1\n3,\n", "edges = edge, counts = n"),
        ("a,b,n\n0,1,3\n1,3,1\n", 'low = a, high = "b", counts = n'),
    ],
)
def test_a_histogram_in_a_file(tmp_path, text, columns):
    (tmp_path / "h.csv").write_text(text)
    written = single_queue("service: histogram(edges = [0, 1, 3], counts = [3, 1])")
    assert single_queue(f'service: histogram(file = "h.csv", {columns})').network == written.network


def test_a_replay_follows_lindley_s_recursion():
    gaps = np.random.default_rng(3).exponential(1.5, len(TIMES)).round(4)
    write("log.csv", arrival=gaps.cumsum(), work=TIMES)
    model = single_queue('service: trace(file = "log.csv", column = work)', 'trace(file = "log.csv", column = arrival)')
    round_of_gaps, waits = [gaps[1:].mean(), *gaps[1:]], [0.0]
    for job in range(1, 3 * len(TIMES)):
        waits.append(max(waits[-1] + TIMES[(job - 1) % 400] - round_of_gaps[job % 400], 0))
    trace = model.trace(completions=1000)
    visits = trace["kind"] == "visit"
    assert trace["start"][visits][:400] == pytest.approx(gaps.cumsum(), abs=1e-4)
    assert (trace["service_start"] - trace["start"])[visits] == pytest.approx(waits[:1000], abs=1e-4)
    report = assert_estimates(model, {"mean(wait)": np.mean(waits[-400:])}, completions=500_000)
    assert "400 instants in log.csv" in report["mean(wait)"].notes[-1]
    assert "from a trace" in refusal(model, "mean(wait)", backend="markov")
    assert not model.run("mean(wait)", completions=1000)["mean(wait)"].converged


def test_each_replication_starts_the_trace_afresh():
    model = single_queue("service: trace(values = [5, 1, 1])", "trace(values = [1, 2])")
    points = model.curve("jobs(q)", [1.5, 4.5, 6.5, 7.5], completions=10_000)
    assert [point.value for point in points] == [1, 3, 3, 3]


def test_a_path_starts_from_the_file_that_names_it_and_the_data_travel(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "c.qn").write_text(
        "component c(data) { station q { service: empirical(file = data, unit = ms) }; route entry -> q -> exit }"
    )
    (tmp_path / "m.qn").write_text(
        'import "lib/c.qn"; use a = c(data = "d.csv"); param r = 1/s; class j { arrivals: poisson(rate = r) }; route source -> a -> sink'
    )
    saved = pickle.dumps(qdsl.load("m.qn"))
    for name in ("d.csv", "m.qn", "lib/c.qn"):
        (tmp_path / name).unlink()
    assert pickle.loads(saved).with_params(r="100/s").ask("utilization(a.q)").value == pytest.approx(TIMES.mean() / 10)


@pytest.mark.parametrize(
    ("station", "says"),
    [
        ('service: empirical(file = "e.csv")', "did you mean 'd.csv'"),
        ('service: empirical(file = "/etc/passwd")', "cannot read 'passwd'"),
        ('service: empirical(file = "d.csv", column = "u")', "(?s)d.csv:1:1.*the file is read here"),
        ('service: empirical(file = "d.csv", unit = ms)', "needs a unit"),
        ('service: empirical(file = "d.csv", unit = m)', "did you mean 'min'"),
        ('service: empirical(file = "d.csv"); patience: exp(mean = 1 s)', "unit = ms"),
        ('service: exp(mean = 1); patience: trace(file = "d.csv")', "only arrivals and service"),
        ('service: histogram(file = "d.csv", edges = t, counts = t)', "one more edge"),
        ("service: fit(file = 3)", "double quotes"),
    ],
)
def test_faults(station, says):
    with pytest.raises(qdsl.ModelError, match=says):
        single_queue(station)


def test_percentiles_of_many_measured_values_are_simulated():
    plan = single_queue('service: empirical(file = "d.csv")').check("p99(stay)", "std(stay)").to_dict()["plan"]
    assert [steps[0]["backend"] for steps in plan.values()] == ["sim", "analytic"]


def test_a_log_in_any_order_keeps_each_job_s_own_work(tmp_path):
    def replayed(*rows):
        (tmp_path / "log.csv").write_text("at,work\n" + "\n".join(rows))
        arrivals = 'trace(file = "log.csv", column = at, holds = instants)'
        return single_queue('service: trace(file = "log.csv", column = work, holds = durations)', arrivals).network

    assert replayed("9,0.3", "1,0.1", "4,0.7") == replayed("1,0.1", "4,0.7", "9,0.3")
    with pytest.raises(qdsl.ModelError, match=r"line 3 of 'log\.csv' has only one"):
        replayed("1,0.1", "4,", "9,0.3")
    with pytest.raises(qdsl.ModelError, match="the clock starts again"):
        replayed("22:00:00,1", "23:00:00,1", "01:00:00,1")


def test_times_rounded_to_a_coarse_step_still_fit():
    times = np.random.default_rng(4).exponential(1.5, 3000)
    fit = fit_erlangs(times.round())
    assert ks_distance(np.sort(times), fit.cdf(np.sort(times))) < 0.04
