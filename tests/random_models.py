"""Seeded random models, each with questions worth asking of it."""

import random

import qdsl


def _number(rng, low=0.3, high=1.5):
    return round(rng.uniform(low, high), 2)


def _law(rng, mean):
    return rng.choice(
        [f"exp(mean = {mean})"] * 4
        + [
            f"erlang(k = 2, mean = {mean})",
            f"hyperexp(mean = {mean}, cv = 1.5)",
            f"cox(rates = [{2 / mean}, {1 / mean}], proceed = [0.5])",
        ]
    )


def _split(rng, targets):
    weights = [rng.randint(1, 4) for _ in targets]
    return "{ " + ", ".join(f"{w}/{sum(weights)}: {target}" for w, target in zip(weights, targets, strict=True)) + " }"


def _passage(rng, nodes, name="p", repeats=("",)):
    def event():
        return f"{rng.choice(['enter', 'enter', 'leave', 'leave', 'serve'])} {rng.choice(nodes)}"

    return f"passage {name}: from {event()} to {event()}{rng.choice(repeats)}"


def _valid(seed, write):
    """The first model of the seed's sequence that the checks accept."""
    rng = random.Random(seed)
    while True:
        text, questions = write(rng)
        try:
            model = qdsl.parse(text)
            model.check(*questions)
        except qdsl.ModelError:
            continue
        if not model.warnings:
            return model, questions, text


def markovian(seed):
    """Small and finite, with any of the features that both the chain and the simulator have."""

    def write(rng):
        nodes, is_open = [f"s{i}" for i in range(rng.choice([2, 2, 3]))], rng.random() < 0.5
        classes = ["a", "b"][: rng.choice([1, 2])]
        lines = []
        for node in nodes:
            discipline = rng.choice(["fcfs", "fcfs", "lcfs", "lcfs_preemptive", "ps", "random"])
            parts = [f"discipline: {discipline}", f"servers: {rng.choice([1, 1, 1, 2, 2, 'inf'])}"]
            parts += [f"service for {name}: {_law(rng, _number(rng))}" for name in classes]
            if len(classes) > 1 and rng.random() < 0.6:
                parts += ["priority: a > b"] + ["preemptible: b"] * (rng.random() < 0.6)
            if is_open or rng.random() < 0.3:
                parts.append(
                    f"capacity: {rng.randint(1, 3)}; when_full: {'drop' if is_open and rng.random() < 0.7 else 'block'}"
                )
            if rng.random() < 0.25:
                parts.append(f"speed: 0.5 + {rng.choice(['jobs', 'waiting'])}({rng.choice(nodes)}) / 2")
            if rng.random() < 0.15:
                parts.append(f"uptime: {_law(rng, 5)}; downtime: exp(mean = 1)")
            if is_open and rng.random() < 0.25:
                parts.append("patience: exp(mean = 2)")
            lines.append(f"station {node} {{ {'; '.join(parts)} }}")
        for name in classes:
            arrivals = rng.choice(
                ["poisson(rate = 0.5)"] * 3
                + [
                    "erlang(k = 2, mean = 2)",
                    "mmpp(rates = [1, 0.1], switch = [[0, 0.3], [0.3, 0]])",
                    "poisson(rate = 0.3); batch: 2",
                ]
            )
            lines.append(
                f"class {name} {{ arrivals: {arrivals} }}"
                if is_open
                else f"class {name} {{ population: {rng.randint(1, 4 - len(classes))} at {rng.choice(nodes)} }}"
            )
        if rng.random() < 0.35:
            rule = rng.choice(["drop", "pause"]) if is_open else "wait"
            members = nodes[: rng.choice([1, 2])] if is_open else rng.sample(nodes, len(nodes) - 1)
            lines.append(
                f"region r {{ stations: {', '.join(members)}; limit: {rng.randint(1, 3)}; when_full: {rule} }}"
            )
        for origin, default in zip(nodes, [*nodes[1:], "sink" if is_open else nodes[0]], strict=True):
            x, y = rng.sample(nodes, 2)
            other = rng.choice(
                [
                    x,
                    x,
                    f"{x} as {rng.choice(classes)}",
                    f"shortest_queue([{x}, {y}])",
                    f"round_robin([{x}, {y}])",
                    f"if jobs({x}) < 1 then {x} else {y}",
                ]
            )
            lines.append(f"route {origin} -> {_split(rng, [default, other]) if rng.random() < 0.6 else default}")
        lines += ["route source -> s0"] * is_open + [_passage(rng, nodes, repeats=("", "", "", " repeat 2"))]
        node, name = rng.choice(nodes), rng.choice(classes)
        questions = [
            "mean(p)",
            "std(p)",
            "prob(p <= 1.5)",
            "finished(p)",
            f"jobs({name})",
            f"waiting({name})",
            f"loss({name})",
        ]
        questions += [f"{kind}({node}, {name})" for kind in ("jobs", "waiting", "throughput", "sojourn")]
        questions += [f"loss({node})", f"abandoned({node})", "prob(jobs(s0) > jobs(s1))"]
        questions += [f"utilization({node}, {name})"] * ("servers: inf" not in lines[nodes.index(node)])
        questions += ["throughput(r)", "loss(r)", "sojourn(r)"] * any(line.startswith("region") for line in lines)
        return "\n".join(lines), questions

    return _valid(seed, write)


def product_form(seed, most_chains=1):
    """Closed, with class switching, any routes, and stations of every BCMP kind."""

    def write(rng):
        nodes, chains = [f"s{i}" for i in range(rng.randint(2, 4))], rng.randint(1, most_chains)
        classes = [[f"c{chain}{kind}" for kind in "xy"[: rng.choice([1, 1, 2])]] for chain in range(chains)]
        lines = []
        for node in nodes:
            kind = rng.choice(
                [
                    "servers: 1",
                    "servers: 1",
                    "servers: 2",
                    "servers: inf",
                    "discipline: ps",
                    "discipline: ps; servers: 2",
                    "discipline: lcfs_preemptive",
                ]
            )
            is_first_come = kind in ("servers: 1", "servers: 2")
            services = [f"service for {name}: {_law(rng, _number(rng))}" for names in classes for name in names]
            speed = ["speed: sqrt(jobs(self))"] * (rng.random() < 0.2)
            lines.append(
                f"station {node} {{ {'; '.join([kind, *speed, *([f'service: exp(mean = {_number(rng)})'] if is_first_come else services)])} }}"
            )
        for names in classes:
            lines += [
                f"class {names[0]} {{ population: {rng.randint(1, 4 if chains == 1 else 2)} at s0 }}",
                *(f"class {name}" for name in names[1:]),
            ]
            for origin, default in zip(nodes, [*nodes[1:], nodes[0]], strict=True):
                for name in names:
                    lines.append(
                        f"route for {name}: {origin} -> {_split(rng, [default, f'{rng.choice(nodes)} as {rng.choice(names)}'])}"
                    )
        node, name = rng.choice(nodes), rng.choice(rng.choice(classes))
        questions = [f"{kind}({node}, {name})" for kind in ("jobs", "waiting", "throughput", "sojourn")]
        return "\n".join([*lines, _passage(rng, nodes)]), [
            *questions,
            "mean(p)",
            "prob(jobs(s0) >= 1 and jobs(s1) <= 1)",
        ]

    return _valid(seed, write)


def first_come(seed):
    """Closed, exponential and sparsely routed, with a passage along a path: often, but not always, overtake-free."""

    def write(rng):
        nodes = [f"s{i}" for i in range(rng.randint(3, 5))]
        lines = [
            f"station {node} {{ servers: {rng.choice([1, 1, 1, 2, 3, 'inf'])}; service: exp(mean = {_number(rng)}) }}"
            for node in nodes
        ]
        length = rng.randint(1, len(nodes))
        ends = [f"{rng.choice(['leave', 'serve'])} {nodes[length - 1]}"]
        for i, (origin, default) in enumerate(zip(nodes, [*nodes[1:], nodes[0]], strict=True)):
            other = rng.choice(nodes) if rng.random() < 0.5 else default
            lines.append(f"route {origin} -> {_split(rng, [default, other])}")
            ends += [f"{origin} -> {other}"] * (i < length and other != default)
        lines += [
            f"class job {{ population: {rng.randint(2, 5)} at s0 }}",
            f"passage p: from enter s0 to {' | '.join(ends)}",
        ]
        return "\n".join(lines), [
            "mean(p)",
            "std(p)",
            "moment(p, 3)",
            "p99(p)",
            "prob(p > 30)",
            "density(p, 1)",
            "laplace(p, 0.5)",
        ]

    return _valid(seed, write)
