"""JSIM's routing strategies and class switches, as targets over the drawing's nodes."""

import math
from collections.abc import Sequence

from attrs import evolve

from qdsl.errors import ModelError
from qdsl.formats.jmt.reading import bounds
from qdsl.formats.jmt.reading.document import quoted
from qdsl.formats.jmt.reading.drawing import Drawing, Node
from qdsl.formats.jmt.reading.parameters import JobClass, Parameter
from qdsl.ir.network import Branch, Dispatch, Hop, Switch, Target
from qdsl.ir.terms import Apply, Constant, Count

_SLACK = 1e-6
"""By which JMT lets probabilities miss 1."""
_MOST_RANGES = 30
_POLICIES = {
    "RandomStrategy": "random",
    "RoundRobinStrategy": "round_robin",
    "ShortestQueueLengthRoutingStrategy": "shortest_queue",
    "PowerOfKRoutingStrategy": "shortest_queue",
}
_BY_HISTORY = {
    "ShortestResponseTimeRoutingStrategy": "routing by shortest response time",
    "LeastUtilizationRoutingStrategy": "routing by least utilization",
    "FastestServiceRoutingStrategy": "routing by fastest service",
}


def read_routing(drawing: Drawing, node: Node, job_class: JobClass) -> Target:
    if len(node.sections) < 3:
        return Hop(node.outputs[0].name)
    node.sections[2].allow(["RoutingStrategy"])
    strategy = node.sections[2].of_kind("RoutingStrategy").for_class(job_class)
    match strategy.kind:
        case "EmpiricalStrategy":
            return _by_probability(drawing, strategy[0], job_class)
        case "ClassSwitchRoutingStrategy":
            arms = [(way[1].value.probability(), way) for way in strategy[0].parts]
            ways = [(share, _with_switch(drawing, way, job_class)) for share, way in arms if share]
            return by_chance(ways, strategy, job_class)
        case "LoadDependentRoutingStrategy":
            return _by_load(drawing, node, strategy[0], job_class)
        case "WeightedRoundRobinStrategy":
            return _weighted_turns(drawing, node, strategy[0], job_class)
    hops = tuple(Hop(output.name) for output in node.outputs if not (job_class.is_closed and output.kind == "sink"))
    if not hops or strategy.kind == "DisabledRoutingStrategy":
        raise _stuck(strategy, job_class, "its routing is disabled" if hops else "no link leads on")
    if len(hops) == 1 and (strategy.kind in _POLICIES or strategy.kind in _BY_HISTORY):
        return hops[0]
    if strategy.kind not in _POLICIES:
        feature = _BY_HISTORY.get(strategy.kind, f"routing by {quoted(strategy.kind)}")
        raise strategy.unsupported(feature, "route by probabilities, round robin or the shortest queue")
    policy, sample = _POLICIES[strategy.kind], None
    if strategy.kind == "PowerOfKRoutingStrategy":
        if strategy["withMemory"].value.flag():
            raise strategy.unsupported("power-of-k routing with memory", "turn the memory off")
        sample = strategy["k"].value.whole(1)
    if policy == "shortest_queue" and not all(drawing.nodes[hop.node].is_station for hop in hops):
        raise strategy.unsupported("shortest-queue routing to a node without a queue", "link it to stations only")
    return Dispatch(policy, hops, sample)


def read_class_switch(drawing: Drawing, node: Node, job_class: JobClass) -> Target:
    """The node has one link at most, since the drawing splits any other."""
    node.sections[1].allow(["matrix"])
    row = node.sections[1]["matrix"].for_class(job_class)
    weights = {other: row.for_class(other).value.number(0) for other in drawing.classes.values()}
    if not (total := math.fsum(weights.values())):
        raise _stuck(row, job_class, "its row of the class-switch matrix is all 0")
    arms = [(w / total, becoming(read_routing(drawing, node, other), other)) for other, w in weights.items() if w]
    return by_chance(arms, row, job_class)


def becoming(target: Target, job_class: JobClass) -> Target:
    """The same way, taken as another class."""
    match target:
        case Hop():
            return evolve(target, becomes=target.becomes or job_class.name)
        case Branch():
            return Branch(tuple((share, becoming(arm, job_class)) for share, arm in target.arms))
        case Switch():
            return Switch(target.condition, becoming(target.then, job_class), becoming(target.otherwise, job_class))
        case Dispatch():
            return evolve(target, hops=tuple(Hop(hop.node, hop.becomes or job_class.name) for hop in target.hops))


def by_chance(arms: Sequence[tuple[float, Target]], place: Parameter, job_class: JobClass) -> Target:
    if not (total := math.fsum(share for share, _ in arms)):
        raise _stuck(place, job_class, "its probabilities are all 0")
    if abs(total - 1) > _SLACK:
        message = f"the probabilities {place.element.where} for class {quoted(job_class.label)} sum to {total:.8g}"
        raise place.element.fault(message, "make them sum to 1")
    possible = tuple((Constant(share / total), target) for share, target in arms if share)
    return Branch(possible) if len(possible) > 1 else possible[0][1]


def _stuck(place: Parameter, job_class: JobClass, cause: str) -> ModelError:
    message = f"jobs of class {quoted(job_class.label)} cannot leave {quoted(place.element.owner)}: {cause}"
    return place.element.fault(message, "give them a way on, or keep them from coming here")


def _by_probability(drawing: Drawing, entries: Parameter, job_class: JobClass) -> Target:
    arms = [(entry[1].value.probability(), entry[0].value) for entry in entries.parts]
    return by_chance([(share, Hop(drawing.node(name).name)) for share, name in arms if share], entries, job_class)


def _with_switch(drawing: Drawing, way: Parameter, job_class: JobClass) -> Target:
    node = drawing.node(way[0].value)
    arms = [(entry[1].value.probability(), drawing.job_class(entry[0].value)) for entry in way[2].parts]
    return by_chance([(share, Hop(node.name, other.name)) for share, other in arms], way, job_class)


def _by_load(drawing: Drawing, node: Node, ranges: Parameter, job_class: JobClass) -> Target:
    """JMT counts the node's jobs of the class, with the one that is leaving."""
    steps = sorted({step[0].value.whole(): step[1] for step in ranges.parts}.items())
    steps = [step for step in steps if step[0] <= 1][-1:] + [step for step in steps if step[0] > 1]
    if not steps or steps[0][0] > 1 or len(steps) > _MOST_RANGES:
        raise ranges.unsupported("load-dependent routing with these ranges", f"give 1 to {_MOST_RANGES}, from 1 job up")
    if not node.is_station:  # the job is alone there
        steps = steps[:1]
    others = Count("jobs", (node.name,), (job_class.name,))
    target = _by_probability(drawing, steps[-1][1], job_class)
    for (_, entries), (least, _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        target = Switch(Apply("<", (others, Constant(least - 1))), _by_probability(drawing, entries, job_class), target)
    return target


def _weighted_turns(drawing: Drawing, node: Node, entries: Parameter, job_class: JobClass) -> Target:
    """Each pass over the links takes those whose weight reaches a bar, which falls from the greatest weight."""
    weights = {drawing.node(entry[0].value): entry[1].value.whole() for entry in entries.parts}
    if weights.keys() != set(node.outputs) or not (step := math.gcd(*weights.values())):
        raise _stuck(entries, job_class, "its round robin lacks weights")
    if sum(weights.values()) // step > bounds.TASKS:
        raise entries.unsupported(f"a round of more than {bounds.TASKS:,} turns", "lower the weights")
    outputs = [output for output in node.outputs if weights[output]]
    turns = [(-bar, i) for i, output in enumerate(outputs) for bar in range(weights[output], 0, -step)]
    hops = tuple(Hop(outputs[i].name) for _, i in sorted(turns))
    return Dispatch("round_robin", hops) if len(hops) > 1 else hops[0]
