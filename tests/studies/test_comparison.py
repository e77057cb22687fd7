import json

import numpy as np
import pytest
from scipy import stats
from support import load, model_path, single_queue

import qdsl
from qdsl.cli import main
from qdsl.studies.fit import kolmogorov_smirnov


def test_all_backends_side_by_side():
    model = load("cyclic")
    comparison = model.compare(passage="cycle")
    data = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    deviations = data["answers"]["std(cycle)"]
    assert list(deviations) == ["markov", "sim", "psa", "psa_joint"]
    assert deviations["psa"]["difference"] == pytest.approx(0.115, abs=5e-4)  # Harrison's table A9.1
    assert deviations["sim"]["holds_exact"] == (deviations["sim"]["low"] <= 1.96182349837 <= deviations["sim"]["high"])
    exact, rough = (model.distribution("cycle", backend=backend) for backend in ("markov", "psa"))
    times, shares, gaps = np.linspace(0, 12, 600), np.linspace(0.01, 0.99, 99), data["gaps"]["cycle"]
    assert gaps["psa"]["vertical"] == pytest.approx(np.abs(exact.cdf(times) - rough.cdf(times)).max(), rel=0.01)
    assert gaps["psa"]["horizontal"] == pytest.approx(np.abs(exact.ppf(shares) - rough.ppf(shares)).max(), rel=0.01)
    assert gaps["psa_joint"]["vertical"] < 1e-6 < gaps["sim"]["vertical"] < 0.01
    assert (
        data["autocorrelations"]["cycle"]["all jobs"][0]
        > 0.5
        > 0.1
        > abs(data["autocorrelations"]["cycle"]["one job"][0])
    )
    assert "+11.48 %" in str(comparison)


def sojourns(rng, load, count):
    """Of an M/M/1 queue with mean service 1, from its steady state, by Lindley's recursion."""
    times = [rng.exponential(1 / (1 - load))]
    for gap, service in zip(rng.exponential(1 / load, count - 1), rng.exponential(1, count - 1), strict=True):
        times.append(max(times[-1] - gap, 0) + service)
    return np.array(times)


def test_the_test_keeps_its_level_on_correlated_times_and_has_power():
    rng, truth = np.random.default_rng(1), stats.expon(scale=1 / 0.3)
    samples = [sojourns(rng, 0.7, 5000) for _ in range(100)]
    assert sum(stats.kstest(times, truth.cdf).pvalue < 0.05 for times in samples) > 50
    assert sum(kolmogorov_smirnov(times, truth.cdf, 1).p_value < 0.05 for times in samples) <= 11
    assert sum(kolmogorov_smirnov(times, stats.expon(scale=5).cdf, 1).p_value < 0.05 for times in samples) >= 80
    assert kolmogorov_smirnov(samples[0], truth.cdf, 1).distance == pytest.approx(
        stats.kstest(samples[0], truth.cdf).statistic, abs=0.003
    )


def test_data_from_a_file(tmp_path, capsys):
    minutes = 10 * sojourns(np.random.default_rng(2), 5 / 6, 40_000)
    (tmp_path / "d.csv").write_text("id;Stay\n" + "".join(f"{i};{time}\n" for i, time in enumerate(minutes)) + "\n")
    command = [
        "compare",
        str(model_path("barber")),
        "--data",
        str(tmp_path / "d.csv"),
        "--column",
        "stay",
        "--passage",
        "visit",
    ]
    for unit, fits in (("min", True), ("s", False)):
        assert main([*command, "--unit", unit, "--format", "json", "--precision", "0.05"]) == 0
        assert (json.loads(capsys.readouterr().out)["data"]["markov"]["p_value"] > 0.01) == fits
    assert main(command) == 2
    assert "--unit ms" in capsys.readouterr().err


def test_data_needs_its_passage_and_enough_times():
    model = single_queue("service: exp(mean = 1)")
    for options, says in (({"data": [1] * 99}, "one passage"), ({"data": [1, 2], "passage": "stay"}, "50 or more")):
        with pytest.raises(qdsl.ModelError, match=says):
            model.compare(**options)
