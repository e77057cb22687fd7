"""Puts the parts of a JSIM model together."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from qdsl.formats.jmt.outcomes import Findings
from qdsl.formats.jmt.reading.analysis import read_what_if
from qdsl.formats.jmt.reading.asks import name_measured_sinks, read_asks
from qdsl.formats.jmt.reading.capacities import settle_capacities
from qdsl.formats.jmt.reading.disciplines import QUEUE_SETTINGS, read_patience
from qdsl.formats.jmt.reading.document import Element
from qdsl.formats.jmt.reading.drawing import Drawing, Node
from qdsl.formats.jmt.reading.feedback import settle_feedback
from qdsl.formats.jmt.reading.flow import Flow
from qdsl.formats.jmt.reading.laws import UNSTRETCHED, constant
from qdsl.formats.jmt.reading.measures import Subjects
from qdsl.formats.jmt.reading.parameters import JobClass
from qdsl.formats.jmt.reading.regions import read_regions
from qdsl.formats.jmt.reading.routes import Places, Routes
from qdsl.formats.jmt.reading.script import Script, Statement, declaration
from qdsl.formats.jmt.reading.stations import Station, read_station
from qdsl.formats.jmt.reading.what_if import WhatIf


def read_jsim(root: Element, folder: Path, findings: Findings) -> Script:
    flow = Flow(Drawing(root if root.tag == "sim" else root.child("sim"), folder, findings))
    visited = [node for node in flow.drawing.nodes.values() if flow.visitors[node.name]]
    what_if = read_what_if(root, flow)
    stations = {node.name: read_station(flow, node, what_if) for node in visited if node.is_station}
    for node in visited:
        if node.is_instant and node.sections[0].kind == "Queue":
            with findings.recovering():
                _check_passes_all(flow, node)
    regions, places = read_regions(flow), Places(flow)
    limited = {name for region in regions.values() if region.limit < math.inf for name in region.nodes}
    settle_capacities(flow, stations, limited, bool(what_if.populations))
    settle_feedback(flow, stations)
    findings.stop_on_errors()

    name_measured_sinks(flow)
    routes = Routes(flow, places, stations)
    asks = read_asks(Subjects(flow, routes, stations, regions), what_if)  # may make stations of routers
    nodes = [statement for node in flow.drawing.nodes.values() for statement in _node(flow, node, stations, places)]
    nodes += [*routes.routers, *(region.statement(flow) for region in regions.values())]
    classes = [_class(flow, job_class, what_if) for job_class in flow.drawing.classes.values()]
    for station in stations.values():
        for array, service in station.by_load.values():
            note = "one for each load at which service can start"
            classes.append(Statement(f"class {array}[1..{len(service.steps)}]", station.node.element, note))
    return Script("", what_if.params, nodes, classes, list(routes.statements()), asks)


def _check_passes_all(flow: Flow, node: Node) -> None:
    """In JMT even a router has a queue, which may turn away jobs that come at one instant."""
    queue = node.sections[0]
    queue.allow([*QUEUE_SETTINGS, "FCFSstrategy"])
    read_patience(flow.drawing, node, flow.visitors[node.name])
    if queue["size"].value.size() < math.inf:
        raise queue["size"].unsupported("a capacity although it takes no time", "make the capacity infinite")


def _node(flow: Flow, node: Node, stations: Mapping[str, Station], places: Places) -> Iterator[Statement]:
    if node.name in stations:
        yield Statement(declaration("station", node.name, stations[node.name].properties()), node.element)
    elif node.name in flow.stops:
        text = declaration("station", flow.stops[node.name], ["servers: inf", f"service: {constant(0).text()}"])
        yield Statement(text, node.element, f"a {node.kind} in JMT")
    elif node.is_station:
        yield Statement(f"station {node.name}", node.element, "no job comes here, so its settings are left out")
    elif node.kind == "join":
        yield from places.joins[node.name]
    elif node.is_instant:
        note = "" if flow.visitors[node.name] else "no job comes here, so its settings are left out"
        yield Statement(f"router {node.name}", node.element, note)


def _class(flow: Flow, job_class: JobClass, what_if: WhatIf) -> Statement:
    name, start, properties = job_class.name, flow.starts[job_class.name], []
    if start.gaps:
        properties.append(f"arrivals: {start.gaps.as_arrivals(what_if.arrivals.get(name, UNSTRETCHED))}")
    # A closed class completes at the first of its stations.
    homes = [start.reference] if start.reference and (start.reference.is_station or start.reference.is_instant) else []
    counts = {node: str(start.placed[node]) for node in (*homes, *start.placed)}
    if total := what_if.populations.get(name):
        fullest, jobs = start.placed.most_common(1)[0]
        counts[fullest] = total if jobs == start.placed.total() else f"{total} - {start.placed.total() - jobs}"
    if counts:
        properties.append(f"population: {', '.join(f'{jobs} at {node.name}' for node, jobs in counts.items())}")
    return Statement(declaration("class", name, properties), job_class.element)
