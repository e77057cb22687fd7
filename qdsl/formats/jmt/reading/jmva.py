"""JMVA's models: classes with visit counts, and stations in product form."""

import itertools
import math

from attrs import frozen

from qdsl.formats.jmt.outcomes import Findings
from qdsl.formats.jmt.reading import bounds
from qdsl.formats.jmt.reading.document import SAVE_AGAIN, Element, Field, quoted
from qdsl.formats.jmt.reading.laws import UNSTRETCHED, constant, exponential
from qdsl.formats.jmt.reading.names import Namespace, by_label
from qdsl.formats.jmt.reading.script import Script, Statement, declaration, listed, services, stepwise, tidy
from qdsl.formats.jmt.reading.what_if import WhatIf

_EXACT_ALGORITHMS = ("MVA", "RECAL", "CoMoM")
_PARTS = ("description", "parameters", "algParams", "whatIf")


@frozen
class _Class:
    name: str
    element: Element
    is_open: bool
    amount: float
    """Its arrival rate or its population."""


@frozen
class _Station:
    name: str
    element: Element
    visits: dict[str, float]
    """By the label of each class that comes."""
    times: dict[str, list[float]]
    """Likewise. A load-dependent station has one for each number of jobs present."""


def read_jmva(root: Element, findings: Findings) -> Script:
    return _Reader(root, findings).script()


class _Reader:
    def __init__(self, root: Element, findings: Findings) -> None:
        self._root, self._findings, self._namespace = root, findings, Namespace(findings)
        parameters = root.child("parameters")
        stations = by_label(parameters.child("stations").children, "stations", bounds.NODES, lambda element: element)
        names = {label: self._namespace.keep(element, "station") for label, element in stations.items()}
        classes = by_label(parameters.child("classes").children, "classes", bounds.CLASSES, lambda element: element)
        self._classes, self._stations = dict[str, _Class](), dict[str, _Station]()
        for label, element in classes.items():
            with findings.recovering():
                self._classes[label] = self._read_class(element)
        for label, element in stations.items():
            with findings.recovering():
                self._stations[label] = self._read_station(names[label], element)
        findings.stop_on_errors()
        self._populations = {c.name: int(c.amount) for c in self._classes.values() if not c.is_open}
        references = parameters.find("ReferenceStation")
        self._references = {e.word("name"): e.word("refStation") for e in references.children} if references else {}
        self._what_if = WhatIf(self._namespace, root.find("whatIf") or root)

    def script(self) -> Script:
        description = self._root.find("description")
        script = Script(description.text if description else "", self._what_if.params)
        self._check_settings()
        if analysis := self._root.find("whatIf"):
            with self._findings.recovering():
                self._read_what_if(analysis)
        for station in self._stations.values():
            with self._findings.recovering():
                text = declaration("station", station.name, self._station_properties(station))
                script.nodes.append(Statement(text, station.element))
        for label, job_class in self._classes.items():
            with self._findings.recovering():
                text = declaration("class", job_class.name, self._class_properties(label, job_class))
                script.classes.append(Statement(text, job_class.element))
        return script

    def _read_class(self, element: Element) -> _Class:
        if element.tag not in ("openclass", "closedclass"):
            raise element.fault(f"a class of the kind {quoted(element.tag)} cannot be imported", SAVE_AGAIN)
        is_open = element.tag == "openclass"
        amount = element.field("rate").number(0) if is_open else element.field("population").whole()
        return _Class(self._namespace.keep(element, "class"), element, is_open, amount)

    def _read_station(self, name: str, element: Element) -> _Station:
        if element.tag not in ("listation", "ldstation", "delaystation"):
            message = f"{quoted(element.word('name'))} is a {quoted(element.tag)}, which cannot be imported"
            raise element.fault(message, "make it load-independent, load-dependent or a delay")
        counts, lists = (
            {entry.word("customerclass"): entry for entry in element.child(tag).children}
            for tag in ("visits", "servicetimes")
        )
        visits, times = {}, {}
        for label in self._classes:
            if label not in counts or label not in lists:
                message = f"{quoted(element.owner)} lacks the visits or the service time of class {quoted(label)}"
                raise element.fault(message, SAVE_AGAIN)
            if count := counts[label].content("visit").number(0):
                entry = lists[label]
                texts = entry.text.strip().rstrip(";").split(";") if element.tag == "ldstation" else [entry.text]
                visits[label], times[label] = count, [Field(text, "servicetime", entry).number(0) for text in texts]
        return _Station(name, element, visits, times)

    def _check_settings(self) -> None:
        for part in self._root.children:
            if part.tag not in _PARTS:
                self._findings.report(part.fault(f"{quoted(part.tag)} cannot be imported from JMVA", "remove it"))
        for job_class, other in itertools.pairwise(self._classes.values()):
            if job_class.element.field("priority", "0").number() != other.element.field("priority", "0").number():
                message = (
                    f"class {quoted(other.element.owner)} has a priority of its own, which visit counts cannot have"
                )
                self._findings.report(other.element.fault(message, "make the priorities equal, or use JSIM"))
        settings = self._root.find("algParams")
        if settings and (algorithm := settings.find("algType")) and algorithm.word("name") not in _EXACT_ALGORITHMS:
            message = f"the algorithm {quoted(algorithm.word('name'))} is left out, so answers may differ from JMVA's"
            self._findings.warn(message, algorithm.span, "the report names the method that was used")

    def _station_properties(self, station: _Station) -> list[str]:
        element = station.element
        servers = math.inf if element.tag == "delaystation" else element.field("servers", "1").whole(1)
        if 1 < servers < math.inf and self._populations and element.tag == "listation":
            message = (
                f"JMVA approximates the {servers} servers of {quoted(element.owner)}, so its answers differ somewhat"
            )
            self._findings.warn(message, element.span, "these are for the station as it is described")
        laws = {}
        for label, (time, *_) in station.times.items():
            name, law = self._classes[label].name, exponential(time) if time else constant(0)
            laws[name] = law.text(self._what_if.services.get((station.name, name), UNSTRETCHED))
        properties = [f"servers: {tidy(servers)}"] if servers > 1 else []
        if servers < math.inf and (len(set(laws.values())) > 1 or constant(0).text() in laws.values()):
            properties.append("discipline: ps")  # first come, first served would not be in product form
        properties += services(laws)
        if element.tag == "ldstation" and (speed := self._speed(station, servers)) != "1":
            properties.append(f"speed: {speed}")
        return properties

    def _speed(self, station: _Station, servers: float) -> str:
        """JMVA gives the mean time between completions with 1, 2, ... jobs present."""
        element, subject = station.element, f"the load-dependent station {quoted(station.element.owner)}"
        if servers > 1 or any(self._classes[label].is_open for label in station.visits):
            message = (
                f"{subject} has {'several servers' if servers > 1 else 'open traffic'}, which JMVA does not define"
            )
            raise element.fault(message, "give it one server and closed classes, or make it load-independent")
        most = max(1, int(sum(self._classes[label].amount for label in station.visits)))
        curves = [times[:most] for times in station.times.values() if any(times)]
        if any(len(times) < most or not all(times) for times in curves):
            raise element.fault(f"{subject} lacks a service time", f"give a positive one for 1 to {most} jobs")
        speeds = [[times[0] / time for time in times] for times in curves]
        if not all(math.isclose(a, b) for other in speeds for a, b in zip(speeds[0], other, strict=True)):
            message = f"{subject} slows its classes by different factors, so the model has no product form"
            raise element.fault(message, "make each class's times proportional to the others'")
        times = curves[0] if curves else [1.0]
        ratios = ("1" if time == times[0] else f"{tidy(times[0])} / {tidy(time)}" for time in times)
        runs = itertools.groupby(enumerate(ratios, 1), key=lambda step: step[1])
        return stepwise("jobs(self)", [next(run) for _, run in runs])

    def _class_properties(self, label: str, job_class: _Class) -> list[str]:
        visits = {s.name: s.visits[label] for s in self._stations.values() if label in s.visits}
        if not visits:
            raise job_class.element.fault(f"class {quoted(label)} visits no station", "give it visits, or delete it")
        if job_class.is_open:
            stretch, rate = self._what_if.arrivals.get(job_class.name, UNSTRETCHED), job_class.amount
            head = f"arrivals: {exponential(1 / rate).as_arrivals(stretch) if rate else 'poisson(rate = 0)'}"
        else:
            head = f"population: {self._what_if.populations.get(job_class.name, int(job_class.amount))}"
            # JMVA counts a class's throughput and times by the visit to its reference station.
            if reference := self._stations.get(self._references.get(label, "")):
                visits = {name: count / reference.visits.get(label, 1) for name, count in visits.items()}
        return [head, f"visits: {listed([f'{name} = {tidy(count)}' for name, count in visits.items()])}"]

    def _read_what_if(self, analysis: Element) -> None:
        what_if, kind, label = self._what_if, analysis.word("type").lower(), analysis.word("className")
        texts = analysis.word("values").strip().rstrip(";").split(";")
        first, last = (Field(text, "values", analysis).number() for text in (texts[0], texts[-1]))
        what_if.note = f"JMVA varies it from {first:g} to {last:g} in {len(texts)} steps"
        chosen, station = self._classes.get(label), self._stations.get(analysis.word("stationName"))
        is_closed = chosen is not None and not chosen.is_open
        is_fixed = any(s.element.tag == "ldstation" for s in self._stations.values())
        if kind == "arrival rates" and not label:
            what_if.scale_rates(c.name for c in self._classes.values())
        elif kind == "arrival rates" and chosen and chosen.is_open and chosen.amount:
            what_if.vary_rate(chosen.name, 1 / chosen.amount)
        elif kind == "customer numbers" and not label and not is_fixed:
            what_if.scale_populations(self._populations)
        elif kind == "customer numbers" and chosen and is_closed and not is_fixed:
            what_if.vary_population(chosen.name, int(chosen.amount))
        elif kind == "population mix" and chosen and is_closed and len(self._populations) == 2 and chosen.amount:
            what_if.vary_mix(chosen.name, self._populations)
        elif kind == "service demands" and station and not label:
            what_if.scale_services(station.name, (c.name for c in self._classes.values()))
        elif kind == "service demands" and station and chosen and (time := station.times.get(label, [0])[0]):
            what_if.vary_service(station.name, chosen.name, "demand", time * station.visits[label])
        else:
            message = f"the what-if analysis {quoted(analysis.word('type'))} is left out: it does not fit the model"
            self._findings.warn(message, analysis.span, "convert the model, and add a param")
