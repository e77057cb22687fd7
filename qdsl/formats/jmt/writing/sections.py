"""The three sections of each JSIM node: how jobs come in, are served, and go on."""

import math
from collections.abc import Callable
from xml.etree.ElementTree import Element

from qdsl.formats.jmt.writing.diagram import Box
from qdsl.formats.jmt.writing.laws import arrival_gaps, distribution
from qdsl.formats.jmt.writing.markup import Labels, array, instance, null, per_class, refusal, section, value
from qdsl.formats.jmt.writing.priorities import levels, visitors
from qdsl.ir.distributions import Deterministic
from qdsl.ir.network import Dispatch, Join, Station
from qdsl.passes.graph import FlowGraph

_ORDERS = {"fcfs": "Tail", "lcfs": "Head", "random": "Rand", "sjf": "SJF", "lcfs_preemptive": "LCFSPR", "srpt": "SRPT"}
_PREEMPTIVE = ("FCFSPR", "LCFSPR", "SRPT")


def _strategy(family: str, kind: str, *parts: Element, name: str = "") -> Element:
    return instance(name or kind, f"NetStrategies.{family}Strategies.{kind}", *parts)


class Sections:
    def __init__(self, graph: FlowGraph, classes: Labels) -> None:
        self._graph, self._classes = graph, classes

    def source(self) -> list[Element]:
        arriving = {self._graph.positions[position].job_class for position in self._graph.sources}

        def gaps(name: str) -> Element:
            job_class = self._graph.classes[name]
            if name not in arriving or not job_class.arrivals:
                return null("ServiceTimeStrategy", "NetStrategies.ServiceStrategies.ServiceTimeStrategy")
            if job_class.batch not in (None, Deterministic(1)):
                raise refusal("arrivals in batches", job_class.where("batch"), "remove 'batch'")
            times = arrival_gaps(job_class.arrivals, job_class.where("arrivals"))
            return _strategy("Service", "ServiceTimeStrategy", *times)

        strategies = self._each("ServiceStrategy", "NetStrategies.ServiceStrategy", gaps)
        return [section("RandomSource", strategies), section("ServiceTunnel")]

    def station(self, station: Station, drop_rule: str) -> list[Element]:
        if station.uptime:
            raise refusal("a station that breaks down", station.where("uptime"), "remove 'uptime' and 'downtime'")
        if not (speed := station.constant_speed):
            remedy = "remove it; a .jmva file can hold one that depends on the station's own jobs"
            raise refusal("a speed that changes during a service", station.where("speed"), remedy)
        present = visitors(self._graph, station.name)

        def service(name: str) -> Element:
            if name not in present or not (law := station.service(name)):
                return _strategy("Service", "DisabledServiceTimeStrategy")
            if law == Deterministic(0):
                return _strategy("Service", "ZeroServiceTimeStrategy")
            return _strategy("Service", "ServiceTimeStrategy", *distribution(law, station.where("service"), 1 / speed))

        services = self._each("ServiceStrategy", "NetStrategies.ServiceStrategy", service)
        order = self._order(station)
        queue = self._queue(station.capacity, drop_rule, order, station)
        if station.is_delay and math.isinf(station.capacity):
            return [queue, section("Delay", services)]
        servers = value("maxJobs", int(station.capacity if station.is_delay else station.servers))
        visits = self._each("numberOfVisits", "java.lang.Integer", lambda _: value("numberOfVisits", 1))
        if station.discipline == "ps":
            equally = self._each("PSStrategy", "NetStrategies.PSStrategy", lambda _: _strategy("PS", "EPSStrategy"))
            weights = self._each("serviceWeights", "java.lang.Double", lambda _: value("serviceWeight", 1.0))
            return [queue, section("PSServer", servers, visits, services, equally, weights)]
        if order.startswith(_PREEMPTIVE):
            ranking = self._orders("PreemptiveStrategy", order)
            return [queue, section("PreemptiveServer", servers, visits, services, ranking)]
        return [queue, section("Server", servers, visits, services)]

    def join(self, join: Join) -> list[Element]:
        kind, name = ("PartialJoin", "Quorum") if join.needs else ("NormalJoin", "Standard Join")
        strategies = self._each(
            "JoinStrategy",
            "NetStrategies.JoinStrategy",
            lambda _: _strategy("Join", kind, value("numRequired", join.needs or -1), name=name),
        )
        return [section("Join", strategies), section("ServiceTunnel")]

    def instant(self, box: Box) -> list[Element]:
        def row(_: str) -> Element:
            return self._each("row", "java.lang.Float", lambda to: value("cell", float(to == box.becomes), "Float"))

        switch = section("ClassSwitch", self._each("matrix", "java.lang.Object", row)) if box.becomes else None
        return [self._queue(math.inf, "drop", "TailStrategy"), section("ServiceTunnel") if switch is None else switch]

    def output(self, box: Box) -> Element:
        if box.kind != "fork":
            return section("Router", self._each("RoutingStrategy", "NetStrategies.RoutingStrategy", _routing(box)))

        def branches(_: str) -> Element:
            paths = (
                instance(
                    "OutPathEntry",
                    "NetStrategies.ForkStrategies.OutPath",
                    _entry("stationName", output.label, 1.0, "outUnitProbability"),
                    array("JobsPerLinkDis", "random.EmpiricalEntry", [_entry("numbers", str(box.tasks_per_link), 1.0)]),
                )
                for output in box.outputs
            )
            listed = array("EmpiricalEntryArray", "NetStrategies.ForkStrategies.OutPath", paths)
            return _strategy("Fork", "ProbabilitiesFork", listed, name="Branch Probabilities")

        settings = (value("jobsPerLink", box.tasks_per_link), value("block", -1), value("isSimplifiedFork", True))
        return section("Fork", *settings, self._each("ForkStrategy", "NetStrategies.ForkStrategy", branches))

    def _each(self, name: str, path: str, item: Callable[[str], Element]) -> Element:
        return per_class(name, path, {self._classes[job_class]: item(job_class) for job_class in self._graph.classes})

    def _orders(self, name: str, order: str) -> Element:
        return self._each(name, "NetStrategies.QueuePutStrategy", lambda _: _strategy("QueuePut", order))

    def _queue(self, capacity: float, drop_rule: str, order: str, station: Station | None = None) -> Element:
        parts = [
            value("size", int(capacity) if capacity < math.inf else -1),
            self._each("dropStrategies", "java.lang.String", lambda _: value("dropStrategy", drop_rule)),
            _strategy("QueueGet", "FCFSstrategy"),
            self._orders("QueuePutStrategy", order),
        ]
        if station and station.can_be_abandoned and (patience := station.patience):
            span = station.where("patience")
            if order.startswith(_PREEMPTIVE):
                raise refusal("patience at a station that preempts", span, "remove one of the two")
            path = "NetStrategies.ImpatienceStrategies.Impatience"
            parts.append(
                self._each(
                    "Impatience", path, lambda _: _strategy("Impatience", "Reneging", *distribution(patience, span))
                )
            )
        return section("Queue", *parts)

    def _order(self, station: Station) -> str:
        ranked, discipline, span = levels(station, self._graph), station.discipline, station.where("discipline")
        if station.is_delay or (discipline == "ps" and len(ranked) == 1):
            return "TailStrategy"
        if discipline not in _ORDERS:
            feature = "priorities under ps" if discipline == "ps" else f"the discipline {discipline}"
            raise refusal(feature, span, "choose another discipline")
        order = _ORDERS[discipline]
        if order == "LCFSPR" and station.servers > 1:
            raise refusal("lcfs_preemptive with several servers", span, "give it one server")
        if len(ranked) == 1:
            return f"{order}Strategy"
        gives_way = {name in station.preemptible for level in ranked[1:] for name in level}
        order = "FCFSPR" if order == "Tail" and True in gives_way else order
        if gives_way != {order in _PREEMPTIVE}:
            remedy = "preempt all classes or none under fcfs, all under lcfs_preemptive and srpt, and otherwise none"
            raise refusal("this mix of priority and preemption", station.where("priority"), remedy)
        return f"{order}StrategyPriority"


def _entry(key: str, choice: str, share: float, name: str = "EmpiricalEntry") -> Element:
    return instance(name, "random.EmpiricalEntry", value(key, choice), value("probability", float(share)))


def _routing(box: Box) -> Callable[[str], Element]:
    def strategy(job_class: str) -> Element:
        way = box.routing.get(job_class)
        if way is None:
            return _strategy("Routing", "DisabledRoutingStrategy", name="Disabled")
        if not isinstance(way, Dispatch):
            entries = (_entry("stationName", output.label, way.get(output, 0.0)) for output in box.outputs)
            listed = array("EmpiricalEntryArray", "random.EmpiricalEntry", entries)
            return _strategy("Routing", "EmpiricalStrategy", listed, name="Probabilities")
        if way.policy == "round_robin":
            return _strategy("Routing", "RoundRobinStrategy", name="Round Robin")
        if way.sample:
            parts = (value("k", way.sample), value("withMemory", False))
            return _strategy("Routing", "PowerOfKRoutingStrategy", *parts, name="Power of k")
        return _strategy("Routing", "ShortestQueueLengthRoutingStrategy", name="Join the Shortest Queue (JSQ)")

    return strategy
