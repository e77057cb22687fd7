import json

import numpy as np
import pytest
from scipy import stats
from support import single_queue

import qdsl
from qdsl.cli import main


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("exp", lambda rng: rng.exponential(2, 1000)),
        ("gamma", lambda rng: rng.gamma(0.5, 2, 1000)),
        ("lognormal", lambda rng: rng.lognormal(3, 0.8, 1000).round()),
        ("weibull", lambda rng: rng.weibull(1.7, 1000)),
        ("pareto", lambda rng: 1 + rng.pareto(2.5, 1000)),
        ("uniform", lambda rng: rng.uniform(1, 2, 1000)),
        ("phase-type", lambda rng: rng.exponential(rng.choice([1, 30], 1000))),
    ],
)
def test_the_true_family_comes_first_and_others_are_rejected(name, draw):
    times = draw(np.random.default_rng(5))
    fits = qdsl.fit(times)
    assert (fits.candidates[0].name, fits.candidates[0].rejected, fits.candidates[-1].rejected) == (name, False, True)
    pasted = single_queue(f"servers: inf; service: {fits.recommended}")
    assert pasted.ask("mean(stay)").value == pytest.approx(times.mean(), rel=0.05)


def test_estimates_and_p_values_agree_with_scipy():
    times = np.random.default_rng(6).gamma(1.25, 2, 200)
    found = {candidate.name: candidate for candidate in qdsl.fit(times).candidates}
    assert found["gamma"].distribution.shape == pytest.approx(stats.gamma.fit(times, floc=0)[0], rel=1e-5)
    assert found["weibull"].distribution.shape == pytest.approx(stats.weibull_min.fit(times, floc=0)[0], rel=1e-3)
    for test, statistic in (("kolmogorov_smirnov", "ks"), ("anderson_darling", "ad")):
        theirs = stats.goodness_of_fit(
            stats.expon, times, known_params={"loc": 0}, statistic=statistic, n_mc_samples=999, rng=1
        )
        assert found["exp"].p_values[test] == pytest.approx(theirs.pvalue, abs=0.08)


def test_the_command_falls_back_on_the_data_and_warns_of_correlation(tmp_path, capsys):
    path = tmp_path / "d.csv"
    path.write_text("id;ms\n" + "".join(f"{i};{[2, 50][i // 20 % 2]},{i % 97}\n" for i in range(400)))
    assert main(["fit", str(path), "--column", "MS", "--unit", "ms", "--format", "json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["recommended"] == f'empirical(file = "{path}", column = "MS", unit = ms)'
    assert "correlated" in printed["notes"][1]


@pytest.mark.parametrize(
    ("times", "says"), [([1, 2], "10 or more"), ([2] * 20, "deterministic"), ([np.nan] * 20, "finite")]
)
def test_what_cannot_be_fitted(times, says):
    with pytest.raises(qdsl.ModelError, match=says):
        qdsl.fit(times)


def test_numpy_s_kinds_of_time_are_taken_as_seconds():
    gaps = np.random.default_rng(7).integers(1, 9000, 50).astype("m8[ms]")
    stamps = np.datetime64("2024-03-01") + np.append(0, gaps).cumsum()
    for fits in (
        qdsl.fit(gaps, unit="min"),
        qdsl.fit(stamps, holds="instants"),
        qdsl.fit(stamps.tolist(), holds="instants"),
    ):
        assert fits.to_dict()["data"]["mean"] == pytest.approx(gaps.astype(float).mean() / 1000)
    with pytest.raises(qdsl.ModelError, match="timestamps"):
        qdsl.fit(stamps)
