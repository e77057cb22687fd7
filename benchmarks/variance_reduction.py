"""How many times less variance each technique gives for a run of the same length, measured over seeds."""

import warnings

import numpy as np
from common import row

import qdsl

SEEDS = range(200)
QUEUE = qdsl.parse("""
    param time = 1; param servers = 1
    station q { servers: servers; service: exp(mean = time) }
    class job { arrivals: poisson(rate = 0.5) }
    route source -> q -> sink
""")
warnings.simplefilter("ignore", qdsl.PrecisionWarning)


def values(model, question, first_seed=0, **options):
    options = {"backend": "sim", "completions": 200_000, **options}
    return np.array([model.ask(question, seed=first_seed + seed, **options).value for seed in SEEDS])


row("technique", "M/M/1 at load 0.5", "gain")
for question in ("sojourn(q)", "jobs(q, at = 10)"):
    method = "replications" if "at =" in question else "batch_means"
    plain = values(QUEUE, question, method=method).var()
    for how in ("antithetic", "control"):
        row(how, f"`{question}`", f"{plain / values(QUEUE, question, method=method, reduce=how).var():.1f}")

before, faster = values(QUEUE, "sojourn(q)"), QUEUE.with_params(time=0.95)
apart, common = (np.var(before - values(faster, "sojourn(q)", first_seed)) for first_seed in (len(SEEDS), 0))
row("common random numbers", "the fall in `sojourn(q)` with 5 % shorter service", f"{apart / common:.0f}")
