"""How wrong each method usually is, by kind of network. The figures are those that benchmarks/psa_errors.py prints."""

from collections.abc import Sequence

from qdsl.ir.network import Station
from qdsl.passes.facts import Facts

KINDS = {  # the error in p99, in per cent, that nine models in ten stay within
    "closed, first-come": {"psa": 9.1, "psa_joint": 2.3},
    "closed, sharing": {"psa": 8.1, "psa_joint": 3.3},
    "several classes": {"psa": 9.3, "psa_joint": 3.8},
    "open": {"psa": 29.8, "psa_joint": 4.2},
    "general service": {"psa": 33.6, "psa_joint": 8.2},
}


def typical_error(method: str, facts: Facts, stations: Sequence[Station]) -> str:
    if any(station.queue_on_arrival for station in stations):
        return "it rests on 'queue_on_arrival', and its error has not been measured for such models"
    if facts.features.keys() - {"ps"}:
        return "its error has not been measured for models with these features"
    if facts.not_product_form():
        kind = "general service"
    elif facts.open:
        kind = "open"
    elif len(facts.chains.closed) > 1:
        kind = "several classes"
    else:
        kind = "closed, sharing" if "ps" in facts.features else "closed, first-come"
    return f"on random networks of this kind ({kind}), p99 was within {KINDS[kind][method]:g} % nine times in ten"
