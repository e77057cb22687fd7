"""A short seeded run of what tests/fuzzing.py does at length."""

import random

import pytest
from fuzzing import feed, reworded, seeds


@pytest.mark.parametrize("kind", ["qn", "csv", "jmt"])
def test_only_diagnostics_come_out(tmp_path, kind):
    rng, samples = random.Random(1), seeds(kind)
    for _ in range(200):
        feed(kind, tmp_path, reworded(rng.choice(samples), rng))
