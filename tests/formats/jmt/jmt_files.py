"""Writes small JMT files as plain text, with nothing of the exporter, and reads them back as models."""

import tempfile
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import pytest

import qdsl
from qdsl.formats.jmt import import_model


def value(name, content):
    java_type = {bool: "Boolean", int: "Integer", float: "Double", str: "String"}[type(content)]
    text = str(content).lower() if isinstance(content, bool) else escape(str(content))
    return f'<subParameter classPath="java.lang.{"Long" if name == "r" and java_type == "Integer" else java_type}" name="{name}"><value>{text}</value></subParameter>'


def part(path, *parts, name=None, array=False):
    full = path if path.startswith("java.") else f"jmt.engine.{path}"
    return f'<subParameter array="{str(array).lower()}" classPath="{full}" name="{name or path.rpartition(".")[2]}">{"".join(parts)}</subParameter>'


def strategy(family, kind, *parts):
    return part(f"NetStrategies.{family}Strategies.{kind}", *parts)


def law(kind, *parts, **numbers):
    stem = kind if kind in ("GammaDistr", "DeterministicDistr") else kind.removesuffix("Distr")
    numbers = [value(name.rstrip("_"), number) for name, number in numbers.items()]
    return part(f"random.{kind}") + part(f"random.{stem}Par", *parts, *numbers, name="distrPar")


def matrix(name, rows):
    vectors = (part("java.lang.Object", *(value("entry", float(x)) for x in row), array=True) for row in rows)
    return part("java.lang.Object", *vectors, name=name, array=True)


def times(kind, *parts, **numbers):
    return strategy("Service", "ServiceTimeStrategy", law(kind, *parts, **numbers))


def exp(rate):
    return times("Exponential", lambda_=float(rate))


def by_load(*ranges):
    """Each range is its least number of jobs and the formula for the mean of an exponential time."""
    path = "NetStrategies.ServiceStrategies.LDParameter"
    steps = (part(path, value("from", n), law("Exponential", lambda_=1.0), value("function", f)) for n, f in ranges)
    return strategy("Service", "LoadDependentStrategy", part(path, *steps, array=True))


def entry(choice, share):
    return part("random.EmpiricalEntry", value("stationName", choice), value("probability", float(share)))


def entries(shares):
    return part("random.EmpiricalEntry", *(entry(*item) for item in shares.items()), array=True)


def routing(kind, *parts):
    return strategy("Routing", kind, *parts)


def chances(**shares):
    return routing("EmpiricalStrategy", entries(shares))


def reneging(rate):
    return strategy("Impatience", "Reneging", law("Exponential", lambda_=float(rate)))


def section(kind, *parameters):
    renamed = (
        p.replace("<subParameter", "<parameter", 1).removesuffix("subParameter>") + "parameter>" for p in parameters
    )
    return f'<section className="{kind}">\n' + "\n".join(renamed) + "</section>\n"


RANDOM = routing("RandomStrategy")
ZERO, DISABLED = (strategy("Service", f"{kind}ServiceTimeStrategy") for kind in ("Zero", "Disabled"))
NO_ARRIVALS = strategy("Service", "ServiceTimeStrategy", "<value>null</value>")


class Jsim:
    """A class is None if open, or its population and reference station. A setting is one for all classes, or a dict."""

    def __init__(self, priorities=None, **classes):
        self.classes, self.priorities = classes, priorities or {}
        self.nodes, self.links, self.measures, self.regions = [], [], [], []
        self.preload = {name: {home[1]: home[0]} for name, home in classes.items() if home and home[0]}
        self.analysis = ""

    def each(self, name, path, setting, write=str, default=None):
        chosen = {c: setting.get(c, default) if isinstance(setting, dict) else setting for c in self.classes}
        items = (f"<refClass>{escape(c)}</refClass>{write(item)}" for c, item in chosen.items())
        return part(path, *items, name=name, array=True)

    def node(self, name, to, *sections):
        self.nodes.append(f"<node name={quoteattr(name)}>\n{''.join(sections)}</node>\n")
        self.links += [(name, target) for target in ([to] if isinstance(to, str) else to)]
        return self

    def inlet(self, size=-1, rule="drop", order="TailStrategy", impatience=None):
        parts = [
            value("size", size),
            self.each("dropStrategies", "java.lang.String", rule, lambda word: value("dropStrategy", word)),
            strategy("QueueGet", "FCFSstrategy"),
            self.each("QueuePutStrategy", "NetStrategies.QueuePutStrategy", order, lambda k: strategy("QueuePut", k)),
        ]
        if impatience:
            parts.append(self.each("Impatience", "NetStrategies.ImpatienceStrategies.Impatience", impatience))
        return section("Queue", *parts)

    def outlet(self, way):
        return section("Router", self.each("RoutingStrategy", "NetStrategies.RoutingStrategy", way, default=RANDOM))

    def services(self, service, default=DISABLED):
        return self.each("ServiceStrategy", "NetStrategies.ServiceStrategy", service, default=default)

    def source(self, gaps, to, way=RANDOM, name="Source"):
        arrivals = section("RandomSource", self.services(gaps, NO_ARRIVALS))
        return self.node(name, to, arrivals, section("ServiceTunnel"), self.outlet(way))

    def sink(self, name="Sink"):
        return self.node(name, (), section("JobSink"))

    def queue(self, name, service, to, way=RANDOM, servers=1, kind="Server", more=(), **inlet):
        visits = self.each("numberOfVisits", "java.lang.Integer", value("numberOfVisits", 1))
        server = section(kind, value("maxJobs", servers), visits, self.services(service), *more)
        return self.node(name, to, self.inlet(**inlet), server, self.outlet(way))

    def delay(self, name, service, to, way=RANDOM):
        return self.node(name, to, self.inlet(), section("Delay", self.services(service)), self.outlet(way))

    def router(self, name, to, way=RANDOM):
        return self.node(name, to, self.inlet(), section("ServiceTunnel"), self.outlet(way))

    def switch(self, name, rows, to, way=RANDOM):
        def row(shares):
            return self.each(
                "row", "java.lang.Float", shares, lambda x: value("cell", float(x)).replace("Double", "Float"), 0
            )

        table = self.each("matrix", "java.lang.Object", rows, row, {})
        return self.node(name, to, self.inlet(), section("ClassSwitch", table), self.outlet(way))

    def fork(self, name, to, tasks=1, way=None, limit=-1):
        none = strategy("Fork", "CombFork", entries({"1": 1}))
        strategies = self.each("ForkStrategy", "NetStrategies.ForkStrategy", way or none, default=none)
        settings = value("jobsPerLink", tasks), value("block", limit), value("isSimplifiedFork", way is None)
        return self.node(name, to, self.inlet(), section("ServiceTunnel"), section("Fork", *settings, strategies))

    def join(self, name, to, needs=-1, way=RANDOM):
        def quorum(count):
            return strategy("Join", "NormalJoin" if count < 0 else "PartialJoin", value("numRequired", count))

        inlet = section("Join", self.each("JoinStrategy", "NetStrategies.JoinStrategy", needs, quorum, -1))
        return self.node(name, to, inlet, section("ServiceTunnel"), self.outlet(way))

    def region(self, name, nodes, limit, drop=False, more=""):
        members = "".join(f"<regionNode nodeName={quoteattr(node)}/>" for node in nodes)
        rules = "".join(f'<dropRules dropThisClass="{str(drop).lower()}" jobClass="{c}"/>' for c in self.classes)
        constraint = f'<globalConstraint maxJobs="{limit}"/><globalMemoryConstraint maxMemory="-1"/>'
        self.regions.append(
            f'<blockingRegion name="{name}" type="default">{members}{constraint}{more}{rules}</blockingRegion>\n'
        )
        return self

    def measure(self, kind, node="", job_class="", node_type="station"):
        self.measures.append(
            f'<measure alpha="0.01" name="m{len(self.measures)}" nodeType="{node_type if node else ""}" precision="0.01" '
            f'referenceNode={quoteattr(node)} referenceUserClass={quoteattr(job_class)} type="{kind}" verbose="false"/>\n'
        )
        return self

    def what_if(self, fields):
        listed = "".join(f'<field name="{name}" value="{text}"/>' for name, text in fields.items())
        self.analysis = f'<jmodel><parametric classPath="any" enabled="true">{listed}</parametric></jmodel>'
        return self

    def __str__(self):
        lines, stations = [], {}
        for name, home in self.classes.items():
            kind = (
                f'customers="{home[0]}" referenceSource={quoteattr(home[1])} type="closed"'
                if home
                else 'referenceSource="Source" type="open"'
            )
            lines.append(f'<userClass name={quoteattr(name)} priority="{self.priorities.get(name, 0)}" {kind}/>\n')
        lines += [*self.nodes, *self.measures]
        lines += [f"<connection source={quoteattr(a)} target={quoteattr(b)}/>\n" for a, b in self.links]
        for name, places in self.preload.items():
            for node, jobs in places.items():
                stations.setdefault(node, []).append(
                    f'<classPopulation population="{jobs}" refClass={quoteattr(name)}/>'
                )
        placed = "".join(
            f"<stationPopulations stationName={quoteattr(node)}>{''.join(counts)}</stationPopulations>"
            for node, counts in stations.items()
        )
        body = "".join([*lines, *self.regions, f"<preload>{placed}</preload>" if placed else ""])
        return f'<?xml version="1.0" encoding="UTF-8"?>\n<archive name="m" timestamp="" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">\n<sim name="m" xsi:noNamespaceSchemaLocation="SIMmodeldefinition.xsd">\n{body}</sim>{self.analysis}</archive>\n'


def one_queue(service=None, gaps=None, name="Q", **settings):
    """Arrivals at rate 1 and service at rate 2, unless given."""
    return Jsim(A=None).source(gaps or exp(1), name).queue(name, service or exp(2), "Sink", **settings).sink()


def jmva(classes, stations, inside="", after=""):
    """A class is a population (int) or a rate (float). A station is its kind and each class's time and visits."""
    kinds = {int: 'closedclass name="{}" population="{}"', float: 'openclass name="{}" rate="{}"'}
    listed = "".join(f"<{kinds[type(amount)].format(name, amount)}/>" for name, amount in classes.items())
    written = ""
    for name, (kind, *rows) in stations.items():
        tag, pairs = "servicetimes" if kind.startswith("ld") else "servicetime", list(zip(classes, rows, strict=True))
        services = "".join(f'<{tag} customerclass="{c}">{time}</{tag}>' for c, (time, _) in pairs)
        visits = "".join(f'<visit customerclass="{c}">{count}</visit>' for c, (_, count) in pairs)
        written += f'<{kind} name="{name}"><servicetimes>{services}</servicetimes><visits>{visits}</visits></{kind.split()[0]}>\n'
    return f"<model><parameters>\n<classes>{listed}</classes>\n<stations>\n{written}</stations>{inside}</parameters>{after}</model>"


def imported(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.jsimg")
        path.write_bytes(content if isinstance(content, bytes) else str(content).encode())
        return import_model(path)


def model_of(content, **params):
    return qdsl.parse(imported(content).text, params)


def network_of(content):
    return model_of(content).network


def measured(content, **options):
    """The answers to the file's measures, in order."""
    return [answer.value for answer in model_of(content).run(**options).answers.values()]


def refused(content):
    """The whole text of the error, each part of which has a place in the file and a remedy."""
    with pytest.raises(qdsl.ModelError) as caught:
        imported(content)
    assert all(found.file.endswith("model.jsimg") and found.line and found.remedy for found in caught.value.diagnostics)
    return str(caught.value)


def warned(content):
    return "\n".join(warning.message for warning in imported(content).warnings)
