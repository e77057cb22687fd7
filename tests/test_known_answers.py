"""Published figures, formulas and brute-force solutions; each case names its source."""

import json

import pytest
from support import ROOT, assert_estimates, assert_exact, load

CASES = json.loads((ROOT / "tests" / "known_answers.json").read_text())

# Harrison (1979), table A9.1: network, model, params, and the cycle time's mean and exact standard deviation.
TABLE_A9_1 = [
    ("S1", "cyclic", {"n": 2}, 2.576, 1.441),
    ("S2", "cyclic", {"n": 4}, 4.245, 1.962),
    ("S3", "cyclic", {"n": 6}, 6.091, 2.421),
    ("S6", "branching", {"n": 2}, 2.250, 1.451),
    ("S7", "branching", {"n": 4}, 4.045, 2.035),
    ("S8", "branching", {"n": 6}, 6.006, 2.491),
    ("S9", "branching", {"n": 4, "left_share": 0.4}, 4.048, 2.033),
    ("S10", "branching", {"n": 4, "left_share": 0.4, "right_rate": 0.5}, 5.607, 3.916),
    ("S19", "tree7", {"n": 4}, 4.246, 1.995),
]


@pytest.mark.parametrize(("network", "name", "params", "mean", "std"), TABLE_A9_1, ids=[row[0] for row in TABLE_A9_1])
def test_harrison_table_a9_1(network, name, params, mean, std):
    cycle = load(name, **params).distribution("cycle")
    assert cycle.quality == "exact"
    assert (round(cycle.mean(), 3), round(cycle.std(), 3)) == (mean, std)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['model']}-{case.get('backend', 'any')}")
def test_known_answer(case):
    model = load(case["model"], **case.get("params", {}))
    if case["quality"] == "estimated":
        assert_estimates(model, case["expect"], widest=0.025, precision=0.02, budget=300)
    elif case["quality"] == "approximate":
        answers = model.run(*case["expect"], backend=case["backend"]).answers
        assert {text: answer.value for text, answer in answers.items()} == pytest.approx(case["expect"], rel=1e-9)
    else:
        assert_exact(model, case["expect"], rel=case.get("rel", 1e-7), backend=case.get("backend"))
