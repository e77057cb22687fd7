"""What a JSIM file becomes besides its network: questions, params, comments and layout."""

import pytest
from formats.jmt.jmt_files import (
    Jsim,
    chances,
    exp,
    imported,
    measured,
    model_of,
    one_queue,
    times,
    warned,
)

import qdsl


def test_a_measure_without_an_equivalent_is_a_warning_and_a_comment():
    result = imported(one_queue().measure("Retrial Rate", "Q").measure("Utilization", "Q"))
    assert [warning.severity for warning in result.warnings] == ["warning"]
    assert "# Note: the measure 'Retrial Rate' of 'Q' is left out" in result.text
    assert list(qdsl.parse(result.text).run().answers) == ["utilization(Q)"]


def test_a_measure_of_a_place_that_jobs_leave_for_good_is_left_out():
    file = (
        Jsim(A=(1, "Y"))
        .delay("X", exp(1), "Y")
        .delay("Y", exp(1), "Y")
        .measure("Response Time", "X")
        .measure("Response Time", "Y")
    )
    file.preload = {"A": {"X": 1}}
    assert "'Response Time' of 'X' is left out: in the long run" in warned(file)
    assert measured(file) == pytest.approx([1])


def closed_pair():
    return Jsim(A=(2, "D"), B=(6, "D")).delay("D", exp(1), "D")


@pytest.mark.parametrize(
    ("file", "fields", "change", "question", "before", "after"),
    [
        (
            one_queue(gaps=times("Erlang", alpha=1.0, r=2)),
            {"Type": "Arrival rates", "Class": "A"},
            {"arrival_rate": 1.5},
            "utilization(Q)",
            0.25,
            0.75,
        ),
        (one_queue(), {"Type": "Arrival rates", "Is single class": "false"}, {"arrival_factor": 1.5}, "jobs(Q)", 1, 3),
        (
            one_queue(times("CoxianDistr", lambda0=4.0, lambda1=1.0, phi0=0.8)),
            {"Type": "Service times", "Class": "A", "Station": "Q"},
            {"service_time": 0.9},
            "utilization(Q)",
            0.45,
            0.9,
        ),
        (
            one_queue(),
            {"Type": "Service times", "Is single class": "false", "Station": "Q"},
            {"service_factor": 1.5},
            "jobs(Q)",
            1,
            3,
        ),
        (closed_pair(), {"Type": "Number of customers", "Class": "B"}, {"customers": 9}, "jobs(D)", 8, 11),
        (
            closed_pair(),
            {"Type": "Number of customers", "Is single class": "false"},
            {"customers": 12},
            "jobs(D, B)",
            6,
            9,
        ),
        (closed_pair(), {"Type": "Population mix", "Class": "A"}, {"mix": 0.625}, "jobs(D, B)", 6, 3),
    ],
    ids=lambda item: next(iter(item)) if isinstance(item, dict) and "Type" not in item else "",
)
def test_a_what_if_analysis_becomes_a_param(file, fields, change, question, before, after):
    model = model_of(file.what_if(fields))
    assert [m.ask(question).value for m in (model, model.with_params(**change))] == pytest.approx([before, after])


def test_the_text_is_what_a_person_would_write():
    file = (
        Jsim(Jobs=None)
        .source(exp(0.5), "Web 1")
        .queue("Web 1", exp(1 / 0.3), ["db", "Sink"], chances(db=0.4, Sink=0.6), servers=2)
    )
    file.queue("db", times("Erlang", alpha=20.0, r=2), "Web 1", size=9).sink().measure("Response Time", "db")
    assert imported(file).text == (
        "# Imported from model.jsimg.\n\n"
        "station `Web 1` { servers: 2; service: exp(mean = 0.3) }\n"
        "station db { service: erlang(k = 2, mean = 0.1); capacity: 9 }\n\n"
        "class Jobs { arrivals: poisson(rate = 0.5) }\n\n"
        "route source -> `Web 1` -> { 0.4: db, 0.6: sink }\n"
        "route db -> `Web 1`\n\n"
        "ask sojourn(db)\n"
    )
