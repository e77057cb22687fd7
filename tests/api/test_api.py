import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import load, model_path

import qdsl


def test_importing_has_no_side_effects_and_exact_answers_need_nothing_heavy(tmp_path):
    script = """if True:
        import os, sys, threading, qdsl
        assert not os.listdir() and threading.active_count() == 1
        qdsl.load(sys.argv[1]).run()
        print(sorted({"scipy", "jinja2", "pandas"} & set(sys.modules)))
    """
    environment = os.environ | {"QDSL_CACHE": str(tmp_path / "cache")}
    assert (
        subprocess.check_output(
            [sys.executable, "-c", script, model_path("tree7")], cwd=tmp_path, env=environment, text=True
        )
        == "[]\n"
    )


def test_with_params_leaves_the_model_alone():
    model = load("cyclic")
    assert model.with_params(n=np.int64(2)).ask("jobs(job)").value == 2
    assert float(model.ask("jobs(job)")) == 4


def test_params_take_numbers_lists_and_text():
    model = qdsl.parse("""
        param time = 10 ms; param shares = [0.5, 0.5]; param law = exp(mean = time); param twice = 1 > 2
        station q { servers: inf; service: law }
        class job { arrivals: poisson(rate = shares[1] * (if twice then 2 else 1)/s) }
        route source -> q -> sink
    """)
    assert model.with_params(time="4 s").with_params(shares=np.array([0.25]), twice=True).ask("jobs(q)").value == 2
    assert model.with_params(law="deterministic(1 min)").ask("jobs(q)").value == 30
    for params, says in (
        ({"time": 20}, "is a time, but '20' is a plain number"),
        ({"tiem": "1 s"}, "did you mean 'time'"),
        ({"time": None}, "cannot be a NoneType"),
    ):
        with pytest.raises(qdsl.ModelError, match=says):
            model.with_params(**params)


@pytest.mark.parametrize(
    "options",
    [
        {"backend": "simul"},
        {"method": "mvb"},
        {"precision": 0},
        {"confidence": 95},
        {"seed": -1},
        {"budget": "soon"},
        {"workers": 1.5},
        {"reduce": "x"},
    ],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(qdsl.ModelError, match="help:"):
        load("barber").ask("jobs(barber)", **options)


def test_a_misspelt_option():
    with pytest.raises(TypeError, match="did you mean 'precision'"):
        load("barber").run(precison=0.1)


@pytest.mark.parametrize(("backend", "rel"), [("markov", 1e-9), ("sim", 0.04)])
def test_a_distribution_behaves_as_in_scipy(backend, rel):
    visit, truth = load("barber").distribution("visit", backend=backend), stats.expon(scale=3600)
    times, shares = np.array([[-1, 500], [9000, math.inf]]), [-0.1, 0, 0.3, 0.99, 1]
    for name, arguments in (("cdf", times), ("sf", times), ("pdf", times), ("ppf", shares), ("isf", shares)):
        assert getattr(visit, name)(arguments) == pytest.approx(getattr(truth, name)(arguments), rel=rel, nan_ok=True)
    assert [visit.mean(), visit.std(), visit.var(), visit.median(), visit.moment(2)] == pytest.approx(
        [3600, 3600, 3600**2, truth.median(), truth.moment(2)], rel=rel
    )
    assert isinstance(visit.cdf(1), float)
    assert (visit.backend, visit.quality) == (backend, "exact" if backend == "markov" else "estimated")


def test_an_interrupt_carries_what_is_known():
    calls = []

    def interrupt(doing, share):
        calls.append(doing)
        if calls.count("simulating") == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        load("web_shop").run(precision=1e-6, progress=interrupt)
    report = caught.value.report
    assert report["mean(page)"].quality == "exact"
    assert not report["p99(page)"].converged
    assert report["p99(page)"].value == pytest.approx(0.76, rel=0.1)


def test_natural_spellings():
    model = load("barber")
    assert model.ask("jobs(barber)", method="markov/tagged_chain").method == "tagged_chain"
    assert model.curve("jobs(barber)", ["1 h"])[0].value == model.ask("jobs(barber, at = 1 h)").value
    assert 3000 < model.trace(until="1 day", completions=1e4)["end"].max() <= 86400
    with pytest.raises(TypeError, match=r"run\(\*questions\)"):
        model.run(["jobs(barber)"])
