import codecs
import math

import pytest
from support import assert_exact, load, model_path

import qdsl

QUEUE = "station q { service: exp(mean = 1) }\nclass job { arrivals: poisson(rate = 0.5) }\nroute source -> q -> sink\n"
TIMED = QUEUE.replace("mean = 1", "mean = 1 s").replace("0.5", "0.5/s")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2 ^ 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("8 / 4 / 2", 1),
        (".5 + 1. + 1e2 + 1_000", 1101.5),
        ("min(3, 1, 2) + max([4, 5])", 6),
        ("sqrt(9) + floor(1.5) + ceil(1.5) + abs(-1) + log(1) + sin(0) + cos(0)", 8),
        ("if 1 < 2 and not 2 < 1 then 5 else 1 / 0", 5),
        ("if 1 == 2 or 1 != 1 then 5 else 6", 6),
        ("if 1 < 2 < 2 then 1 else 0", 0),
        ("min(inf, 3)", 3),
        ("2 week + 1 day + 1 h + 1 min + 1 s + 10ms + 1 us + 1 ns", 1299661.010001001),
        ("120/min * 2 s", 4),
    ],
)
def test_arithmetic(text, value):
    assert qdsl.parse(TIMED).ask(text).value == pytest.approx(value, rel=1e-14)


def test_layout_and_order_do_not_matter():
    model = qdsl.parse("""
        ask jobs(q),   # a comma continues the line
            throughput(q)
        route source
          -> q -> {
              p: q,
              else: sink,
          }
        station q
        {
            service: exp(
                mean = rates[2]
            );; servers: 1
        }
        class job { arrivals: poisson(rate = 0.25) }; param p = 1 / 2; param rates = [3,
            1]
    """)
    assert {text: answer.value for text, answer in model.run().answers.items()} == {"jobs(q)": 1, "throughput(q)": 0.5}


@pytest.mark.parametrize(
    "name", ["batch", "s", "d", "station", "route", "to", "at", "serve", "class", "büro", "窓口", "`Queue 1`"]
)
def test_keywords_are_reserved_only_where_they_must_be(name):
    model = qdsl.parse(f"""
        station {name} {{ service: exp(mean = 1 s) }}
        class job {{ arrivals: poisson(rate = 0.5/s) }}
        route source -> {name} -> sink
        passage wait: from enter {name} to {name} -> sink
    """)
    assert_exact(model, {f"jobs({name})": 1, "mean(wait)": 2})


def test_backticks_and_accents_have_one_spelling():
    model = qdsl.parse(QUEUE.replace("q ", "café "))
    assert_exact(model, {"jobs(`café`)": 1, "jobs(cafe\u0301)": 1})


def test_arrays_slices_and_loops():
    model = qdsl.parse("""
        param means = [0.1, 0.2, 0.5]
        for i in 1..3 { for j in 1..2 { station s[i, j] { service: exp(mean = means[i]) } } }
        class job { arrivals: poisson(rate = 2) }
        route source -> random(s[1, 1..2]) -> random(s[2, 1..2]) -> random([s[3, 1], s[3, 2]]) -> sink
        for i in 1..3 { ask utilization(s[i, 1]) }
    """)
    values = {text: answer.value for text, answer in model.run().answers.items()}
    assert values == pytest.approx(
        {"utilization(s[1, 1])": 0.1, "utilization(s[2, 1])": 0.2, "utilization(s[3, 1])": 0.5}
    )
    assert_exact(model, {"jobs(s)": 2 * (1 / 9 + 1 / 4 + 1), "throughput(s)": 6, "utilization(s)": 0.8 / 3})


def test_a_chain_of_arrows_follows_the_class():
    model = qdsl.parse("""
        station a { servers: inf; service for x: exp(mean = 1); service for y: exp(mean = 10) }
        station b { servers: inf; service: exp(mean = 100) }
        class x { arrivals: poisson(rate = 1) }
        class y
        route for x: source -> a -> b as y -> a -> sink
    """)
    assert_exact(model, {"jobs(a, x)": 1, "jobs(a, y)": 10, "jobs(y)": 110})


def test_components_nest_and_take_defaults(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "tiers.qn").write_text("""
        import std.queues
        component tier(size, time = 10 ms) {
          use node[1..size] = queue(service = exp(mean = time))
          route entry -> random(node) -> exit
        }
    """)
    (tmp_path / "main.qn").write_text("""
        import "lib/tiers.qn"
        use app = tier(size = 4)
        use db = tier(size = 1, time = 4 ms)
        class job { arrivals: poisson(rate = 200/s) }
        route source -> app -> db -> sink
        passage inside: from enter app to leave app
    """)
    expected = {"utilization(app.node[2].node)": 0.5, "jobs(app)": 4, "jobs(db)": 4, "p50(inside)": 0.02 * math.log(2)}
    assert_exact(qdsl.load(tmp_path / "main.qn"), expected)


@pytest.mark.parametrize(("part", "jobs"), [("queue", 1), ("shared", 1), ("delay", 0.5)])
def test_standard_queues(part, jobs):
    model = qdsl.parse(f"""
        import std.queues
        use q = {part}(service = exp(mean = 1))
        class job {{ arrivals: poisson(rate = 0.5) }}
        route source -> q -> sink
    """)
    assert_exact(model, {"jobs(q)": jobs})


def test_an_import_cycle_is_refused(tmp_path):
    (tmp_path / "a.qn").write_text('import "b.qn"')
    (tmp_path / "b.qn").write_text('import "a.qn"')
    with pytest.raises(qdsl.ModelError, match="imports itself"):
        qdsl.load(tmp_path / "a.qn")


@pytest.mark.parametrize(
    "encode",
    [lambda t: codecs.BOM_UTF8 + t.encode(), lambda t: t.encode("utf-16"), lambda t: t.replace("\n", "\r\n").encode()],
)
def test_marked_encodings_and_line_ends(tmp_path, encode):
    (tmp_path / "m.qn").write_bytes(encode(model_path("barber").read_text()))
    assert qdsl.load(tmp_path / "m.qn").run().to_dict() == load("barber").run().to_dict()


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("hyperexp(mean = 2, cv = 3)", 2),
        ("cox(rates = [4, 1], proceed = [0.3])", 0.55),
        ("phase_type(initial = [0.5, 0.5], generator = [[-2, 1], [0, -1]])", 1),
        ("lognormal(p50 = 1, p99 = 10.2404736563)", math.exp(0.5)),
        ("normal(mean = 0, std = 1)", math.sqrt(2 / math.pi)),
        ("histogram(edges = [0, 1, 3], counts = [3, 1])", 0.875),
        ("mixture(probs = [0.5, 0.5], of = [deterministic(1), weibull(shape = 0.5, scale = 1)])", 1.5),
    ],
)
def test_means_of_distributions(law, mean):
    model = qdsl.parse(QUEUE.replace("service: exp(mean = 1)", f"servers: inf; service: {law}"))
    assert_exact(model, {"sojourn(q)": mean})


def test_a_use_may_come_after_what_depends_on_it_and_a_standard_name_gives_way():
    model = qdsl.parse("""
        import std.queues
        component queue(size) { station node[1..size] { servers: inf; service: exp(mean = pi) }; route entry -> random(node) -> exit }
        use a = queue(size = b.size + 1)
        use b = queue(size = 2)
        class job { arrivals: poisson(rate = 1) }
        route source -> a -> b -> sink
    """)
    assert model.ask("jobs(a.node[3])").value == pytest.approx(3.14159265 / 3)


def test_a_part_of_each_of_an_array_of_uses():
    model = qdsl.parse("""
        import std.queues
        use g[1..3] = delay(service = exp(mean = 2))
        class job { arrivals: poisson(rate = 3) }
        route source -> random(g) -> sink
        passage p: from leave source to leave g.node
    """)
    assert [model.ask(question).value for question in ("jobs(g[2..3].node)", "mean(p)")] == pytest.approx([4, 2])
