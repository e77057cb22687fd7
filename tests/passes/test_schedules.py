import itertools
import math

import numpy as np
import pytest
from support import single_queue

import qdsl
from qdsl.passes.schedules import period_of, upper_bounds, values_at


def rate_of(text):
    return (
        single_queue("servers: inf; service: exp(mean = 1)", f"poisson(rate = {text})")
        ._facts.network.classes[0]
        .arrivals.rate
    )


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("2 + sin(now)", 2 * math.pi),
        ("3 + sin(now / 2) + cos(now / 3 + 1)", 12 * math.pi),
        ("if now - 24 * floor(now / 24) < 8 then 1 else 5", 24),
        ("2 + sin(now) + now / 1000", None),
        ("if now < 100 then 2 + sin(now) else 1", None),
        ("floor(now)", None),
    ],
)
def test_period(text, period):
    assert period_of(rate_of(text)) == (period and pytest.approx(period))


@pytest.mark.parametrize(
    "text",
    [
        "2 + sin(3 * now) * cos(now)",
        "(now - 4)^2 + abs(5 - now)",
        "30 - (now - 4)^2 - cos(now)",
        "if now > 3.3 and not now > 3.31 then 100 else 1",
        "10 / (1 + now) + sqrt(now) + 2^now + max(now, 3) - min(now, 2) + ceil(now) + log(1 + now)",
        "if floor(now) == 2 or floor(now) != 5 then 7 else 1",
    ],
)
def test_bounds_hold_between_the_edges(text):
    rate, edges = rate_of(text), np.linspace(0, 9, 8)
    inside = np.array([values_at(rate, np.linspace(low, high, 5000)).max() for low, high in itertools.pairwise(edges)])
    assert (upper_bounds(rate, edges) >= inside).all()
    assert (upper_bounds(rate, edges) <= 2 * inside + 10).all()


def test_a_rate_that_never_repeats_has_no_long_run():
    with pytest.raises(qdsl.ModelError, match="does not repeat"):
        single_queue("service: exp(mean = 1)", "poisson(rate = 1 / (2 + now))").ask("jobs(q)")
