import json
import math

import pytest
from support import POOL, erlang_wait

import qdsl
from qdsl.cli import main

SINGLE = """
    param rate = 0.75; param time = 1; param unused = 3; param none = 0; param parts = [0.5, 0.5]
    station q { service: exp(mean = time * (parts[1] + parts[2]) + none) }
    class job { arrivals: poisson(rate = rate) }
    route source -> q -> sink
"""


def test_elasticities_of_a_single_queue():
    """The time is s / (1 - r s), so its elasticities are 1 / (1 - load) and load / (1 - load)."""
    found = qdsl.parse(SINGLE).sensitivity("sojourn(q)")
    effects = {effect.param: effect.elasticity for effect in found.effects["sojourn(q)"]}
    assert list(effects) == ["time", "parts", "rate", "unused"]
    assert list(effects.values()) == pytest.approx([4, 4, 3, 0], rel=2e-3)
    assert list(found.to_dict()["skipped"]) == ["none"]


def test_simulated_ones_have_intervals_that_hold_the_exact_difference():
    effects = qdsl.parse(SINGLE).sensitivity("sojourn(q)", backend="sim", precision=0.03).effects["sojourn(q)"]
    (effect,) = (effect for effect in effects if effect.param == "rate")
    exact = math.log((1 - 0.675) / (1 - 0.825)) / math.log(1.1 / 0.9)
    assert abs(effect.elasticity - exact) < effect.half_width < 0.4


def test_a_whole_param_moves_by_one_and_only_where_it_can(tmp_path, capsys):
    (tmp_path / "m.qn").write_text(POOL)
    assert main(["run", str(tmp_path / "m.qn"), "--ask", "mean(wait)", "--sensitivity", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)["sensitivity"]
    (effect,) = (effect for effect in found["effects"]["mean(wait)"] if effect["param"] == "servers")
    assert effect["settings"] == ["4", "5"]
    assert effect["elasticity"] == pytest.approx(math.log(erlang_wait(5) / erlang_wait(4)) / math.log(5 / 4))
    assert "overloaded" in found["skipped"]["servers"]
