"""JMVA files, against sums over all states."""

import itertools
import math

import pytest
from formats.jmt.jmt_files import jmva, model_of, refused, warned


def mean_jobs(population, *weights):
    """At the first station, given each station's weight for each number of jobs."""
    states = [s for s in itertools.product(range(population + 1), repeat=len(weights)) if sum(s) == population]
    chances = [math.prod(weight(n) for weight, n in zip(weights, state, strict=True)) for state in states]
    return sum(state[0] * chance for state, chance in zip(states, chances, strict=True)) / sum(chances)


@pytest.mark.parametrize("population", [4, 200])
def test_a_load_dependent_station_lists_the_times_between_completions(population):
    gaps = [1 + math.sin(n) / 2 for n in range(population)]
    file = jmva({"A": population}, {"L": ("ldstation", (";".join(map(str, gaps)), 2)), "Q": ("listation", (0.5, 4))})
    expected = mean_jobs(population, lambda n: math.prod(2 * gap for gap in gaps[:n]), lambda n: 2.0**n)
    assert model_of(file).ask("jobs(L)").value == pytest.approx(expected)


def test_several_servers_and_a_delay():
    file = jmva({"A": 5}, {"Q": ('listation servers="2"', (3, 1)), "D": ("delaystation", (4, 1))})
    expected = mean_jobs(5, lambda n: 3**n / 2 ** max(n - 1, 0), lambda n: 4**n / math.factorial(n))
    assert model_of(file).ask("jobs(Q)").value == pytest.approx(expected)


def test_a_mixed_model_with_unlike_times():
    file = jmva({"O": 0.25, "C": 2}, {"P": ("listation", (2, 1), (1, 1)), "Q": ("listation", (0, 1), (3, 1))})
    closed = mean_jobs(2, lambda n: (1 / (1 - 0.5)) ** n, lambda n: 3**n)
    answers = model_of(file).run("jobs(P, C)", "jobs(P, O)", "throughput(Q, O)").answers.values()
    assert [answer.value for answer in answers] == pytest.approx([closed, 1 + closed, 0.25])


def test_a_class_completes_at_its_reference_station():
    stations = {"P": ("delaystation", (1, 2)), "Q": ("delaystation", (1, 6))}
    reference = '<ReferenceStation><Class name="A" refStation="P"/></ReferenceStation>'
    assert model_of(jmva({"A": 1}, stations)).ask("sojourn(A)").value == pytest.approx(8)
    assert model_of(jmva({"A": 1}, stations, reference)).ask("sojourn(A)").value == pytest.approx(4)


@pytest.mark.parametrize(
    ("analysis", "change", "question", "before", "after"),
    [
        ('type="Arrival Rates" className="O"', {"arrival_rate": 3}, "jobs(D, O)", 3, 18),
        ('type="Arrival Rates"', {"arrival_factor": 3}, "jobs(D, O)", 3, 9),
        ('type="Service Demands" className="O" stationName="D"', {"demand": 10}, "jobs(D, O)", 3, 5),
        ('type="Service Demands" stationName="D"', {"service_factor": 2}, "jobs(D, O)", 3, 6),
        ('type="Customer Numbers" className="A"', {"customers": 7}, "jobs(D, A)", 2, 7),
        ('type="Customer Numbers"', {"population_factor": 1.5}, "jobs(D, B)", 8, 12),
        ('type="Population Mix" className="A"', {"mix": 0.7}, "jobs(D, B)", 8, 3),
    ],
)
def test_a_what_if_analysis_becomes_a_param(analysis, change, question, before, after):
    stations = {"D": ("delaystation", (2, 3), (1, 1), (1, 1))}
    model = model_of(jmva({"O": 0.5, "A": 2, "B": 8}, stations, after=f'<whatIf {analysis} values="1;2"/>'))
    assert [m.ask(question).value for m in (model, model.with_params(**change))] == pytest.approx([before, after])


def test_an_approximate_algorithm_is_a_warning():
    def solved_by(name):
        return jmva({"A": 1}, {"Q": ("listation", (1, 1))}, after=f'<algParams><algType name="{name}"/></algParams>')

    assert "'Chow' is left out" in warned(solved_by("Chow"))
    assert not warned(solved_by("MVA"))


@pytest.mark.parametrize(
    ("classes", "station", "text"),
    [
        ({"A": 3}, ("ldstation", ("1;2", 1)), "lacks a service time"),
        ({"A": 0.5}, ("ldstation", ("1", 1)), "open traffic"),
        ({"A": 1, "B": 1}, ("ldstation", ("1;2", 1), ("1;3", 1)), "different factors"),
        ({"A": 1}, ("prioritystation", (1, 1)), "'Q' is a 'prioritystation'"),
        ({"A": 1}, ("listation", (1, 0)), "visits no station"),
        ({"A": 1}, ("listation", (0, 1)), "in no time"),
        ({"A": 1}, ("listation", ("$time", 1)), "'servicetime' of 'Q' is '$time'"),
    ],
)
def test_refusals(classes, station, text):
    assert text in refused(jmva(classes, {"Q": station}))
