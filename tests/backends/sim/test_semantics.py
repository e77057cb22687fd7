"""Small deterministic models whose whole history can be worked out on paper."""

import pytest
from support import assert_estimates, single_queue

import qdsl


def once(name, time, extra=""):
    """A class of which one job arrives, at the given time, before time 100."""
    return f"class {name} {{ arrivals: deterministic(1000 + {time}); {extra} }}\n"


def history(text, kind="visit"):
    """(class, place, start, start of service, end, outcome) in order of ending, with time 1000 as 0."""
    trace = qdsl.parse(text).trace(until=1100)
    rows = zip(
        *(trace[name][trace["kind"] == kind] for name in ("class", "name", "start", "service_start", "end", "outcome")),
        strict=True,
    )
    return [
        (c, name, *(None if t != t else round(t - 1000, 6) for t in times), outcome)
        for c, name, *times, outcome in rows
    ]


def ends(text):
    return [(row[0], row[4]) for row in history(text)]


def three_jobs(station):
    """Work 4, 3 and 1, arriving at 0, 1 and 2, due at 20, 9 and 8."""
    return f"""
        station q {{ {station}
          service for a: deterministic(4); service for b: deterministic(3); service for c: deterministic(1) }}
        {once("a", 0, "deadline: 20")} {once("b", 1, "deadline: 8")} {once("c", 2, "deadline: 6")}
        route source -> q -> sink
    """


@pytest.mark.parametrize(
    ("station", "expected"),
    [
        ("", [("a", 4), ("b", 7), ("c", 8)]),
        ("servers: 2", [("a", 4), ("b", 4), ("c", 5)]),
        ("speed: 2", [("a", 2), ("b", 3.5), ("c", 4)]),
        ("speed: jobs(self)", [("a", 2.333333), ("b", 3.833333), ("c", 4.833333)]),
        ("discipline: lcfs", [("a", 4), ("c", 5), ("b", 8)]),
        ("discipline: lcfs_preemptive", [("c", 3), ("b", 5), ("a", 8)]),
        ("discipline: lcfs_preemptive; servers: 2", [("c", 3), ("b", 4), ("a", 5)]),
        ("discipline: ps", [("c", 5), ("a", 8), ("b", 8)]),
        ("discipline: ps; servers: 2", [("c", 3.5), ("a", 4.5), ("b", 4.5)]),
        ("discipline: ps; priority: b = c > a", [("c", 4), ("b", 5), ("a", 8)]),
        ("discipline: sjf", [("a", 4), ("c", 5), ("b", 8)]),
        ("discipline: srpt", [("c", 3), ("a", 5), ("b", 8)]),
        ("discipline: edf", [("a", 4), ("c", 5), ("b", 8)]),
        ("discipline: edf; preemptible: all", [("c", 3), ("b", 5), ("a", 8)]),
        ("discipline: llf", [("a", 4), ("b", 7), ("c", 8)]),
        ("priority: c > b > a", [("a", 4), ("c", 5), ("b", 8)]),
        ("priority: c", [("a", 4), ("c", 5), ("b", 8)]),
        ("priority: c > b > a; preemptible: all", [("c", 3), ("b", 5), ("a", 8)]),
        ("priority: c > b > a; preemptible: a", [("b", 4), ("c", 5), ("a", 8)]),
        ("priority: c > a = b; preemptible: all; discipline: lcfs", [("c", 3), ("a", 5), ("b", 8)]),
        ("priority: c > b > a; preemptible: all; servers: 2", [("c", 3), ("b", 4), ("a", 5)]),
        ("uptime: deterministic(1003); downtime: deterministic(10)", [("a", 14), ("b", 17), ("c", 18)]),
        ("patience: deterministic(3)", [("a", 4), ("c", 5), ("b", 7)]),
    ],
)
def test_disciplines(station, expected):
    assert ends(three_jobs(station)) == expected


def test_preemption_with_a_full_buffer_drops_the_arrival():
    assert history(three_jobs("priority: c > b > a; preemptible: all; capacity: 2")) == [
        ("c", "q", 2, None, 2, "dropped"),
        ("b", "q", 1, 1, 4, "finished"),
        ("a", "q", 0, 0, 7, "finished"),
    ]


def test_a_preempted_job_does_not_give_up():
    assert ends(three_jobs("priority: c > b > a; preemptible: all; patience: deterministic(1)")) == [
        ("c", 3),
        ("b", 5),
        ("a", 8),
    ]


def test_a_job_that_switches_class_competes_for_its_own_server():
    text = f"""
        station q {{ priority: high > b > a; service: deterministic(2) }}
        {once("a", 0)} {once("b", 1)} class high
        route source -> q -> sink
        route for a: q -> q as high
    """
    assert ends(text) == [("a", 2), ("high", 4), ("b", 6)]


def test_a_completion_makes_room_for_an_arrival_at_the_same_instant():
    for station in ("", "discipline: ps;"):
        report = single_queue(f"{station} capacity: 1; service: deterministic(0.1)", "deterministic(0.1)").run(
            "loss(q)", "prob(stay <= 0.1)", "prob(stay < 0.1)", "prob(wait > 0)", backend="sim", completions=3_000_000
        )
        assert [answer.value for answer in report.answers.values()] == [0, 1, 0, 0]


BLOCKING = f"""
    station up[1..2] {{ service: deterministic(2) }}
    station down {{ capacity: 1; when_full: block; service: deterministic(5) }}
    router r
    {once("a", 0)} {once("b", 0)} {once("c", 0.5)}
    route for a, c: source -> up[2]
    route for b: source -> up[1]
    route up -> r -> down -> sink
"""


def test_blocking_with_simultaneous_finishes():
    """The station declared first wins the tie; the loser holds its server, so the job behind it waits."""
    assert [row[:5] for row in history(BLOCKING)] == [
        ("b", "up[1]", 0, 0, 2),
        ("b", "down", 2, 2, 7),
        ("a", "up[2]", 0, 0, 7),
        ("a", "down", 7, 7, 12),
        ("c", "up[2]", 0.5, 7, 12),
        ("c", "down", 12, 12, 17),
    ]


def test_blocked_time_is_neither_busy_nor_waiting():
    report = qdsl.parse(BLOCKING).run(
        *(f"{kind}(up[2], at = 1005)" for kind in ("jobs", "waiting", "utilization")), completions=10_000
    )
    assert [answer.value for answer in report.answers.values()] == [2, 1, 0]


def region(rule):
    return f"""
        station x {{ service: deterministic(2) }}
        station y {{ service: deterministic(3) }}
        router r
        region both {{ stations: x, y; limit: 1; when_full: {rule} }}
        {once("a", 0)} {once("b", 1)}
        route source -> x -> r -> y -> sink
        passage outside: from leave source to enter x
    """


def test_a_region_keeps_a_job_s_room_while_it_moves_within():
    assert ends(region("wait")) == [("a", 2), ("a", 5), ("b", 7), ("b", 10)]
    assert [(row[2], row[4]) for row in history(region("wait"), "passage")] == [(0, 0), (1, 5)]
    assert ends(region("drop")) == [("b", 1), ("a", 2), ("a", 5)]
    assert ends(region("pause")) == [("a", 2), ("a", 5), ("b", 8), ("b", 11)]


@pytest.mark.parametrize(("needs", "end"), [("", 6), ("{ needs: 2 }", 3), ("{ needs: 1 }", 2)])
def test_fork_and_join_with_a_quorum(needs, end):
    text = f"""
        param work = [5, 1, 2]
        station front {{ service: deterministic(1) }}
        for i in 1..3 {{ station shard[i] {{ service: deterministic(work[i]) }} }}
        join gather {needs}
        {once("a", 0)}
        route source -> front -> fork(shard) -> gather -> sink
        passage whole: from leave source to enter sink
        passage split: from enter front to leave front
        passage branch: from enter shard[2] to enter sink
    """
    assert sorted((row[1], row[2], row[4]) for row in history(text, "passage")) == [
        ("branch", 1, end),
        ("split", 0, 1),
        ("whole", 0, end),
    ]
    assert len(history(text)) == 4


def test_routes_by_turn_by_length_and_by_condition():
    def places(target):
        text = f"""
            station x {{ service: deterministic(10) }}
            station y {{ service: deterministic(0.5) }}
            class first {{ arrivals: deterministic(1000) }}
            {once("a", 1)} {once("b", 2)} {once("c", 3)}
            route for first: source -> x
            route source -> {target}
            route [x, y] -> sink
        """
        return "".join(row[1] for row in sorted(history(text)) if row[0] != "first")

    assert places("round_robin([x, y])") == "xyx"
    assert places("shortest_queue([x, y])") == "yyy"
    assert places("if jobs(x) < 3 then x else y") == "xxy"
    assert places("if waiting(x) > 0 then y else x") == "xyy"


def test_clocks_stop_before_they_start_and_ignore_a_second_start():
    text = f"""
        station x {{ service: deterministic(1) }}
        {once("a", 0)} class b; class c
        route source -> x
        route for a: x -> x as b -> x as c -> sink
        passage cycle: from enter x to enter x
        passage whole: from enter x to enter sink
        passage twice: from enter x to leave x repeat 2
        passage old: from enter x to leave x as b
        passage new for b: from x -> x to enter sink
        passage none: from leave x as a to enter x
    """
    assert sorted((row[1], row[2], row[4]) for row in history(text, "passage")) == [
        ("cycle", 0, 1), ("cycle", 1, 2), ("new", 1, 3), ("none", 1, 1), ("old", 0, 2), ("twice", 0, 2), ("whole", 0, 3),
    ]  # fmt: skip


def test_rounding_does_not_settle_a_tie_of_deadlines_however_long_the_run():
    """Every fourth `a` is due with `b`, which came first and so keeps the server for 2 ms more."""
    model = qdsl.parse("""
        station cpu { discipline: edf; preemptible: all; service for a: deterministic(2 ms); service for b: deterministic(11 ms) }
        class a { arrivals: deterministic(5 ms); deadline: 5 ms }
        class b { arrivals: deterministic(20 ms); deadline: 20 ms }
        route source -> cpu -> sink
    """)
    assert_estimates(model, {"sojourn(cpu, a)": 0.0025, "sojourn(cpu, b)": 0.017}, completions=10_000_000)
