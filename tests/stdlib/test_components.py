"""Each component of the standard library against a formula."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, assert_estimates, assert_exact

import qdsl

MODULES = sorted((ROOT / "stdlib").glob("*.qn"))
IMPORTS = "".join(f"import std.{path.stem}\n" for path in MODULES)


def model(text):
    return qdsl.parse(IMPORTS + text)


def fed(call, rate, extra=""):
    """The component as `q`, with Poisson arrivals."""
    return model(
        f"use q = {call}; class job {{ arrivals: poisson(rate = {rate}) }}; route source -> q -> sink; {extra}"
    )


def birth_death(up, down, most):
    weights = np.cumprod([1.0] + [up(n - 1) / down(n) for n in range(1, most + 1)])
    return weights / weights.sum()


def mean_of(shares):
    return shares @ np.arange(len(shares))


def pollaczek_khinchine_wait(rate, mean, variance):
    return rate * (variance + mean**2) / (2 * (1 - rate * mean))


def closed_throughput(demands, jobs, think=0):
    """Mean value analysis of single servers."""
    demands, queues = np.array(demands), np.zeros(len(demands))
    for n in range(1, jobs + 1):
        times = demands * (1 + queues)
        throughput = n / (think + times.sum())
        queues = throughput * times
    return throughput


@pytest.mark.parametrize(
    ("call", "servers", "capacity"),
    [
        ("mm1(mean = 2)", 1, None),
        ("mmc(mean = 2, servers = 3)", 3, None),
        ("mm1k(mean = 2, capacity = 4)", 1, 4),
        ("mmck(mean = 2, servers = 2, capacity = 5)", 2, 5),
        ("mminf(mean = 2)", math.inf, None),
        ("mgc(service = exp(mean = 2), servers = 2)", 2, None),
        ("mgck(service = exp(mean = 2), servers = 2, capacity = 3)", 2, 3),
        # These two depend on the service only through its mean.
        ("erlang_loss(service = lognormal(mean = 2, cv = 3), servers = 3)", 3, 3),
        ("mginf(service = uniform(low = 1, high = 3))", math.inf, None),
    ],
)
def test_birth_death_queues(call, servers, capacity):
    shares = birth_death(lambda n: 0.4, lambda n: min(n, servers) / 2, capacity or 400)
    loss = shares[-1] if capacity else 0
    admitted = 0.4 * (1 - loss)
    waiting = sum(share * max(n - servers, 0) for n, share in enumerate(shares))
    expected = {
        "jobs(q)": mean_of(shares),
        "loss(q)": loss,
        "mean(q.response)": mean_of(shares) / admitted,
        "mean(q.wait)": waiting / admitted,
    }
    assert_exact(fed(call, 0.4), expected)


@pytest.mark.parametrize(
    ("call", "variance"),
    [("md1(time = 2)", 0), ("mek1(k = 3, mean = 2)", 4 / 3), ("mg1(service = lognormal(mean = 2, cv = 1.5))", 9)],
)
def test_single_servers_with_general_service(call, variance):
    wait = pollaczek_khinchine_wait(0.4, 2, variance)
    assert_exact(fed(call, 0.4), {"mean(q.wait)": wait, "mean(q.response)": wait + 2})


@pytest.mark.parametrize(
    ("name", "sojourn"), [("queue", 2 + pollaczek_khinchine_wait(0.4, 2, 0)), ("shared", 2 / 0.2), ("delay", 2)]
)
def test_plain_queues(name, sojourn):
    assert_exact(fed(f"{name}(service = deterministic(2))", 0.4), {"sojourn(q.node)": sojourn})


@pytest.mark.parametrize("stages", [1, 4])
def test_a_tandem_takes_an_erlang_time(stages):
    line = fed(f"tandem(stages = {stages}, service = exp(rate = 3))", 1)
    assert_exact(line, {"p99(q.response)": stats.gamma(stages, scale=1 / (3 - 1)).ppf(0.99)}, rel=1e-7)


@pytest.mark.parametrize("buffer", [0, 3])
def test_a_saturated_line_of_two_machines(buffer):
    """The parts past the first machine, with the one that blocks it, are an M/M/1/K queue with K = buffer + 2."""
    line = model(f"""
        use q = production_line(stages = 2, services = [exp(rate = 2), exp(rate = 3)], buffer = {buffer})
        class part {{ population: 8 at q.stage[1] }}
        route q -> q
    """)
    assert_exact(line, {"throughput(part)": 3 * (1 - birth_death(lambda n: 2, lambda n: 3, buffer + 2)[0])})


def test_machine_repair():
    shop = model(
        "use q = machine_repair(machines = 7, uptime = erlang(k = 2, mean = 10), repair = exp(mean = 3), repairers = 2)"
    )
    broken = mean_of(birth_death(lambda n: (7 - n) / 10, lambda n: min(n, 2) / 3, 7))
    assert_exact(shop, {"jobs(q.shop)": broken, "mean(q.outage)": broken / ((7 - broken) / 10)})


@pytest.mark.parametrize("lines", [6, math.inf])
def test_call_centre(lines):
    centre = fed(f"call_centre(agents = 3, talk = exp(mean = 2), patience = exp(mean = 5), lines = {lines})", 2)
    shares = birth_death(lambda n: 2, lambda n: min(n, 3) / 2 + max(n - 3, 0) / 5, min(lines, 150))
    admitted = shares[:-1] / shares[:-1].sum()
    # With k ahead in the queue, a caller outlasts k + 1 moves, each in a race with their own patience.
    answered = sum(share * 1.5 / (1.5 + max(n - 2, 0) / 5) for n, share in enumerate(admitted))
    assert_exact(centre, {"abandoned(q)": 1 - answered, "prob(q.answer <= 0)": admitted[:3].sum() / answered})


COMPUTER = "use computer = central_server(burst = exp(mean = 1), access = exp(mean = 3), bursts = 5, disks = 2)"
DEMANDS = [5 * 1, 4 / 2 * 3, 4 / 2 * 3]


def test_a_closed_central_server():
    closed = model(f"{COMPUTER}; class job {{ population: 4 at computer.cpu }}; route computer -> computer")
    assert_exact(closed, {"mean(computer.response)": 4 / closed_throughput(DEMANDS, 4)})


def test_two_groups_of_like_users_are_one_group():
    office = model(f"""
        {COMPUTER}
        use few = interactive(users = 2, think = exp(mean = 40), system = computer)
        use many = interactive(users = 5, think = deterministic(40), system = computer)
    """)
    throughput = closed_throughput(DEMANDS, 7, think=40)
    assert_exact(office, {"mean(few.response)": 7 / throughput - 40, "throughput(many.user)": 5 / 7 * throughput})


def test_a_random_pool_is_separate_queues():
    pool = fed("random_pool(size = 3, service = exp(rate = 1))", 2.4)
    assert_exact(pool, {"mean(q.response)": 1 / (1 - 0.8)})


def test_a_node_of_a_round_robin_pool_has_erlang_arrivals():
    sigma = optimize.brentq(lambda x: (1 / (1 + 1 - x)) ** 2 - x, 0, 0.99)
    pool = fed("round_robin_pool(size = 2, service = exp(rate = 1))", 1)
    assert_exact(pool, {"mean(q.response)": 1 / (1 - sigma)})


def test_a_balanced_pool_against_its_chain():
    states = list(itertools.product(range(20), repeat=2))
    generator = np.zeros((len(states), len(states)))
    for i, (a, b) in enumerate(states):
        for target in ((a + 1, b) if a <= b else (a, b + 1), (a - 1, b), (a, b - 1)):
            if target in states:
                generator[i, states.index(target)] = 1
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    jobs = np.linalg.solve(generator.T, np.eye(len(states))[0]) @ np.sum(states, axis=1)
    assert_exact(fed("balanced_pool(size = 2, service = exp(rate = 1))", 1), {"mean(q.response)": jobs}, rel=1e-8)


def test_a_balanced_pool_that_samples_one_node_is_random():
    pool = fed("balanced_pool(size = 2, service = exp(rate = 1), sample = 1)", 0.6)
    assert_exact(pool, {"mean(q.response)": 1 / (1 - 0.3)}, rel=1e-8)


def test_one_connection_is_one_server():
    pool = fed("connection_pool(size = 1, round_trip = exp(mean = 1), query = exp(mean = 2))", 0.2)
    wait = pollaczek_khinchine_wait(0.2, 1 + 2, 1 + 4)
    assert_exact(pool, {"mean(q.wait)": wait, "mean(q.response)": wait + 3})


def test_a_pool_that_is_always_full_is_a_closed_network():
    pool = model("""
        use q = connection_pool(size = 3, round_trip = exp(mean = 1), query = exp(mean = 2), cores = 2)
        station client { servers: inf; service: exp(mean = 1e-5) }
        class job { population: 6 at client }
        route client -> q -> client
    """)
    shares = birth_death(lambda n: 3 - n, lambda n: min(n, 2) / 2, 3)
    assert_exact(pool, {"throughput(job)": 3 - mean_of(shares)}, rel=1e-8)


@pytest.mark.parametrize("origin", ["station db { service: exp(mean = 2) }", "use db = mm1(mean = 2)"])
def test_only_misses_reach_the_origin(origin):
    cache = fed("cache(hit_ratio = 0.8, lookup = deterministic(0.1), origin = db)", 1.5, origin)
    assert_exact(cache, {"mean(q.response)": 0.1 + 0.2 / (1 / 2 - 0.2 * 1.5)})


@pytest.mark.parametrize("attempts", [1, 4])
def test_retries_back_off_and_give_up(attempts):
    call = f"retry(service = deterministic(1), failure = 0.3, backoff = 2, attempts = {attempts}, factor = 3, give_up = log)"
    retry = fed(call, 5, "station log { servers: inf; service: exp(mean = 7) }; route log -> sink")
    tries = sum(0.3**i for i in range(attempts))
    pauses = sum(0.3**i * 2 * 3 ** (i - 1) for i in range(1, attempts))
    expected = {
        "throughput(q.attempt)": 5 * tries,
        "mean(q.response)": tries + pauses,
        "throughput(log)": 5 * 0.3**attempts,
    }
    assert_exact(retry, expected)


def test_retries_share_one_queue():
    """Exponential tries that all take the same time make a Kelly network: the queue is M/M/1 at the rate of tries."""
    retry = fed("retry(service = exp(mean = 1), failure = 0.5, backoff = 2, servers = 1)", 0.4)
    tries, pauses = 1 + 0.5 + 0.25, 0.5 * 2 + 0.25 * 4
    assert_estimates(retry, {"mean(q.response)": tries / (1 - 0.4 * tries) + pauses}, widest=0.03)


def test_scatter_gather_of_two_queues():
    """The exact mean of Nelson and Tantawi."""
    pair = fed("scatter_gather(shards = 2, service = exp(rate = 1))", 0.5)
    assert_estimates(pair, {"mean(q.response)": (12 - 0.5) / 8 / (1 - 0.5)}, widest=0.01)


def test_a_quorum_without_queues_is_an_order_statistic():
    quorum = fed("scatter_gather(shards = 5, service = exp(rate = 1), needs = 3, servers = inf)", 1)
    assert_estimates(quorum, {"mean(q.response)": 1 / 5 + 1 / 4 + 1 / 3}, widest=0.01)


# A use of each component that jobs pass through. T is a time, D a distribution, and `db` a station.
CALLS = [
    "queue(service = D)",
    "shared(service = D)",
    "delay(service = D)",
    "mm1(mean = T)",
    "mmc(mean = T, servers = 2)",
    "mm1k(mean = T, capacity = 3)",
    "mmck(mean = T, servers = 2, capacity = 3)",
    "mminf(mean = T)",
    "md1(time = T)",
    "mek1(k = 2, mean = T)",
    "mg1(service = D)",
    "mgc(service = D, servers = 2)",
    "mgck(service = D, servers = 2, capacity = 3)",
    "erlang_loss(service = D, servers = 2)",
    "mginf(service = D)",
    "central_server(burst = D, access = D, bursts = 2)",
    "tandem(stages = 2, service = D)",
    "production_line(stages = 2, services = [D, D], buffer = 1)",
    "call_centre(agents = 1, talk = D, patience = D)",
    "balanced_pool(size = 2, service = D)",
    "round_robin_pool(size = 2, service = D)",
    "random_pool(size = 2, service = D)",
    "connection_pool(size = 2, round_trip = D, query = D)",
    "cache(hit_ratio = 0.5, lookup = D, origin = db)",
    "retry(service = D, failure = 0.2, backoff = T, servers = 2)",
    "scatter_gather(shards = 2, service = D)",
]
WHOLE_SYSTEMS = [
    "machine_repair(machines = 2, uptime = D, repair = D)",
    "interactive(users = 2, think = D, system = db)",
]


def name_of(call):
    return call.partition("(")[0]


def wrapped(call, name):
    origin = "station db { service: D }" if "db" in call else ""
    routes = "route entry -> inner -> exit" if call in CALLS else ""
    return f"component {name}() {{ use inner = {call}; {origin}; {routes} }}\n"


def test_every_component_nests_twice_with_units_and_keeps_classes_apart():
    """Each class has its own way out, so one that changed on the way would upset the balance."""
    parts = "".join(wrapped(call, f"part{i}") for i, call in enumerate(CALLS))
    uses = "".join(f"use u{i}[1..2] = part{i}(); route u{i} -> out\n" for i in range(len(CALLS)))
    everything = model(f"""
        param T = 10 ms; param D = exp(mean = T)
        {parts}{uses}
        router out
        station end[1..2] {{ servers: inf; service: D }}
        class a {{ arrivals: poisson(rate = 2/s) }}
        class b {{ arrivals: poisson(rate = 1/s) }}
        route source -> random({", ".join(f"u{i}" for i in range(len(CALLS)))})
        route for a: out -> end[1] -> sink
        route for b: out -> end[2] -> sink
    """)
    # So light a load loses under one job in 10,000.
    assert_estimates(everything, {"throughput(end[1])": 2, "throughput(end[2])": 1}, widest=0.01, completions=1_000_000)


@pytest.mark.parametrize("call", WHOLE_SYSTEMS, ids=name_of)
def test_whole_systems_nest_twice_with_units(call):
    twice = model(f"param D = exp(mean = 10 ms); {wrapped(call, 'part')} use u[1..2] = part()")
    passage = "outage" if "repair" in call else "response"
    assert_exact(
        twice, {f"mean(u[{i}].inner.{passage})": 2 / closed_throughput([0.01], 2, 0.01) - 0.01 for i in (1, 2)}
    )


def test_every_component_is_commented_documented_and_tried():
    manual = (ROOT / "docs" / "library.md").read_text()
    found = [match for path in MODULES for match in re.findall(r"(.*)\ncomponent (.*) {", path.read_text())]
    assert sorted(name_of(header) for _, header in found) == sorted(map(name_of, CALLS + WHOLE_SYSTEMS))
    assert [header for before, header in found if not before.startswith("# ") or f"`{header}`" not in manual] == []
