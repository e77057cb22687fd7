"""Each generator, seen through a trace of a delay station, against scipy.stats."""

import numpy as np
import pytest
from scipy import linalg, stats
from support import single_queue

SIZE = 200_000
GENERATOR = np.array([[-3, 1, 1], [0.5, -1, 0.5], [0, 2, -4]])


def mixed(*parts):
    return lambda x: sum(share * law.cdf(x) for share, law in parts)


def phases(initial, generator):
    grid = np.linspace(0, 60, 12001)
    step, states = linalg.expm(np.array(generator) * grid[1]), [np.array(initial, dtype=float)]
    for _ in grid[1:]:
        states.append(states[-1] @ step)
    return lambda x: np.interp(x, grid, 1 - np.sum(states, axis=1))


CONTINUOUS = {
    "exp(mean = 2)": stats.expon(scale=2).cdf,
    "erlang(k = 3, mean = 6)": stats.gamma(3, scale=2).cdf,
    "gamma(mean = 1, cv = 1.25)": stats.gamma(0.64, scale=1 / 0.64).cdf,
    "uniform(low = 1, high = 4)": stats.uniform(1, 3).cdf,
    "triangular(low = 1, mode = 2, high = 5)": stats.triang(0.25, 1, 4).cdf,
    "lognormal(mean = 2, cv = 1)": stats.lognorm(np.sqrt(np.log(2)), scale=np.sqrt(2)).cdf,
    "weibull(shape = 0.7, scale = 2)": stats.weibull_min(0.7, scale=2).cdf,
    "pareto(shape = 2.5, scale = 2)": stats.pareto(2.5, scale=2).cdf,
    "normal(mean = 1, std = 2)": stats.truncnorm(-0.5, np.inf, 1, 2).cdf,
    "normal(mean = 10, std = 1)": stats.norm(10).cdf,
    "hyperexp(probs = [0.9, 0.1], means = [1, 9])": mixed((0.9, stats.expon()), (0.1, stats.expon(scale=9))),
    "histogram(edges = [0, 1, 4], counts = [1, 3])": mixed((0.25, stats.uniform()), (0.75, stats.uniform(1, 3))),
    "mixture(probs = [0.3, 0.7], of = [exp(mean = 1), erlang(k = 2, mean = 8)])": mixed(
        (0.3, stats.expon()), (0.7, stats.gamma(2, scale=4))
    ),
    "cox(rates = [4, 1], proceed = [0.3])": phases([1, 0], [[-4, 1.2], [0, -1]]),
    f"phase_type(initial = [0.2, 0.5, 0.3], generator = {GENERATOR.tolist()})": phases([0.2, 0.5, 0.3], GENERATOR),
}
COUNTS = {
    "geometric(mean = 4)": stats.geom(0.25),
    "binomial(n = 12, p = 0.3)": stats.binom(12, 0.3),
    "poisson_count(mean = 3)": stats.poisson(3),
    "discrete(values = [1, 2, 5], weights = [1, 6, 3])": stats.rv_discrete(values=([1, 2, 5], [0.1, 0.6, 0.3])),
}


def visits(model, **options):
    trace = model.trace(**options)
    return {name: column[trace["kind"] == "visit"] for name, column in trace.items()}


@pytest.mark.parametrize("law", CONTINUOUS)
def test_times(law):
    seen = visits(single_queue(f"servers: inf; service: {law}"), completions=SIZE)
    shares = CONTINUOUS[law](seen["end"] - seen["start"])
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    edges = [0, 2e-4, 1e-3, 0.01, 0.5, 0.99, 0.999, 0.9998, 1]  # where a ziggurat takes its slow paths
    assert stats.chisquare(np.histogram(shares, edges)[0], np.diff(edges) * len(shares)).pvalue > 1e-3


@pytest.mark.parametrize("law", COUNTS)
def test_counts(law):
    seen = visits(
        single_queue("servers: inf; service: deterministic(0.5)", f"deterministic(1); batch: {law}"), until=50_000.9
    )
    sizes = np.bincount(seen["start"].round().astype(int), minlength=50_001)[1:]
    expected = np.append(COUNTS[law].pmf(np.arange(9)), COUNTS[law].sf(8)) * len(sizes)
    observed, possible = np.bincount(np.minimum(sizes, 9), minlength=10), expected > 1e-6
    assert stats.chisquare(observed[possible], expected[possible]).pvalue > 1e-3


def test_changing_one_part_leaves_the_other_streams_alone():
    slow = visits(single_queue("service: exp(mean = 1)"), completions=1000)
    fast = visits(single_queue("service: exp(mean = 0.5); capacity: 500"), completions=1000)
    assert fast["start"] == pytest.approx(slow["start"])
    assert 2 * (fast["end"] - fast["service_start"]) == pytest.approx(slow["end"] - slow["service_start"], abs=1e-6)
