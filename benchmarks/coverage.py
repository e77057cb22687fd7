"""How often nominal 95 % intervals hold the truth under sequential stopping.

usage: python benchmarks/coverage.py [SEEDS [PRECISION]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import load, row
from scipy import linalg, optimize

import qdsl


def hyperexponential_truth(rate, shares, means):
    """The wait in an M/PH/1 queue is phase-type; a service follows it."""
    initial, phases = np.array(shares), -np.diag(1 / np.array(means))
    exits, ladder = -phases.sum(axis=1), rate * np.array(shares) * means
    idle = 1 - ladder.sum()
    start = np.concatenate([ladder, idle * initial])
    generator = np.block([[phases + np.outer(exits, ladder), idle * np.outer(exits, initial)], [0 * phases, phases]])
    mean = start @ np.linalg.solve(-generator, np.ones(len(start)))
    return mean, optimize.brentq(lambda t: (start @ linalg.expm(generator * t)).sum() - 0.01, 0, 100 * mean)


HYPEREXPONENTIAL = """
    station q { service: hyperexp(probs = [0.9, 0.1], means = [0.5, 5.5]) }
    class job { arrivals: poisson(rate = 0.7) }
    route source -> q -> sink
    passage p: from enter q to leave q
"""
CASES = {  # the passage, its mean and its p99
    "M/M/1 at load 0.9": (load("m1"), "p", 10, 10 * np.log(100)),
    "feedback.qn": (load("feedback"), "response", 9.33333333333, 33.4831682787),
    "database.qn": (load("database"), "call", 84.5560738313, 443.320176306),
    "M/H2/1 at load 0.7": (qdsl.parse(HYPEREXPONENTIAL), "p", *hyperexponential_truth(0.7, [0.9, 0.1], [0.5, 5.5])),
}


def trial(case, method, precision, seed):
    """Each question is asked alone, so that it is its own interval that stops the run."""
    model, passage, *truths = CASES[case]
    options = {"backend": "sim", "method": method, "precision": precision, "seed": seed, "workers": 1, "budget": 600}
    answers = [model.ask(f"{measure}({passage})", **options) for measure in ("mean", "p99")]
    return [answer.low <= truth <= answer.high for answer, truth in zip(answers, truths, strict=True)]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    precision = float(sys.argv[2]) if len(sys.argv) > 2 else 0.05
    row("model", "method", "mean", "p99")
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            for method in ("regenerative", "batch_means"):
                trials = [pool.submit(trial, case, method, precision, seed) for seed in range(seeds)]
                row(case, method, *(f"{100 * share:.1f} %" for share in np.mean([t.result() for t in trials], axis=0)))
