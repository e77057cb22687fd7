"""Encodings, names, and files that are damaged or hostile."""

import random
import re
import subprocess
import sys

import pytest
from formats.jmt.jmt_files import (
    Jsim,
    by_load,
    chances,
    exp,
    imported,
    jmva,
    model_of,
    network_of,
    one_queue,
    refused,
    warned,
)
from support import ROOT

import qdsl
from qdsl.formats.jmt import import_model


@pytest.mark.parametrize(
    ("name", "declared", "codec"),
    [
        ("Unità", "ISO-8859-1", "latin-1"),
        ("Unità", "ISO-8859-1", "utf-8-sig"),
        ("Unità", "UTF-16", "utf-16"),
        ("Unità", "UTF-16", "utf-16-be"),
        ("Unità", "UTF-16", "utf-8"),
        ("Очередь", "windows-1251", "cp1251"),
        ("待ち行列", "Shift_JIS", "shift_jis"),
    ],
)
def test_encodings(name, declared, codec):
    text = str(one_queue(name=name)).replace("UTF-8", declared).replace("\n", "\r\n")
    assert network_of(text.encode(codec)).stations[0].name == name


def test_a_placeholder_is_shown_where_it_stands():
    text = str(one_queue(name="Unità")).replace("<value>2.0<", "<value>VAL07<")
    line, before = next((n, line) for n, line in enumerate(text.split("\n"), 1) if "VAL07" in line)
    column = before.index("<value>VAL07") + 1
    assert f"model.jsimg:{line}:{column}: error: 'lambda' of 'Unità' is 'VAL07', which is not a number" in refused(text)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not well-formed"),
        (b"<archive><sim></archive>", "mismatched tag"),
        (b"<html/>", "not a JMT model"),
        (b"<solutions/>", "results, and no model"),
        (b"<archive/>", "has no <sim>"),
        (b"<sim/>", "no jobs"),
        (b"<sim>\xe0</sim>", "0xe0 is not UTF-8"),
        (b'<?xml version="1.0" encoding="punycode"?><sim/>', "unknown encoding"),
        (b'<!DOCTYPE sim [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sim>&b;</sim>', "document type"),
        (b'<!DOCTYPE sim [<!ENTITY a SYSTEM "other.txt">]><sim>&a;</sim>', "document type"),
        (b"<a>" * 100_000, "64 levels"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_files_that_hold_no_model(content, words):
    assert words in refused(content)


@pytest.mark.parametrize(
    "number", ["NaN", "Infinity", "1e999", "1e-99", "-1", "0", "1,5", "1_0", "\N{ARABIC-INDIC DIGIT TWO}", ""]
)
def test_numbers_that_are_no_rate(number):
    assert "'lambda' of 'Q'" in refused(str(one_queue()).replace("<value>2.0<", f"<value>{number}<"))


def test_a_missing_file(tmp_path):
    with pytest.raises(qdsl.ModelError, match="cannot read"):
        import_model(tmp_path / "absent.jsimg")


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("M/M/1", "`M/M/1`"),
        ("if", "`if`"),
        ("exp", "exp"),
        ("ms", "ms"),
        ("sink", "`sink node`"),
        ("inf", "`inf node`"),
        ("A", "A"),
        ("", "unnamed"),
        ("x` }\nrequire 1 < 0\n#", "`x_ }_require 1 < 0_#`"),
        ("a\N{LINE SEPARATOR}require 1 < 0", "`a_require 1 < 0`"),
    ],
)
def test_any_name_will_do(label, name):
    report = model_of(
        one_queue(name=label).measure("Residence Time", label, "A").measure("Bad&#10;require 1 &lt; 0")
    ).run(f"jobs({name})")
    assert report[f"jobs({name})"].value == pytest.approx(1)
    assert not report.requirements


def test_names_that_clash_are_kept_apart():
    file = (
        Jsim(Q=None)
        .source(exp(1), "Q")
        .queue("Q", exp(2), "a`")
        .delay("a`", exp(1), "a_")
        .delay("a_", exp(1), "arrival_rate")
    )
    file.delay("arrival_rate", exp(1), "Sink").sink().what_if({"Type": "Arrival rates", "Class": "Q"})
    model = model_of(file, arrival_rate_2=0.5)
    assert [station.name for station in model.network.stations] == ["Q", "a_", "`a_ node`", "arrival_rate"]
    assert model.ask("throughput(`Q class`)").value == pytest.approx(0.5)
    assert "the class 'Q' is called `Q class` here" in warned(file)


def test_a_description_stays_a_comment():
    text = jmva({"A": 1}, {"Q": ("listation", (1, 1))}, after="<description>Ours.\nrequire 1 &lt; 0</description>")
    assert "# Ours. require 1 < 0\n" in imported(text).text


def test_a_small_file_cannot_ask_for_endless_work():
    classes = dict.fromkeys((f"c{n}" for n in range(400)), None)
    file = Jsim(**classes).source(exp(1), "Q").queue("Q", by_load((1, "1/n")), "Sink", size=400).sink()
    assert "too large to import" in refused(file)


def test_damaged_files_are_read_or_refused():
    rich = (
        Jsim(A=None, B=(2, "D"))
        .source({"A": exp(1)}, "F")
        .fork("F", ["Q", "D"])
        .queue("Q", by_load((1, "1/n")), "J", size=3)
    )
    rich.delay("D", exp(1), ["J", "D"], {"A": chances(J=1), "B": chances(D=1)}).join("J", "S").switch(
        "S", {"A": {"A": 1}}, "Sink"
    ).sink()
    rich.region("R", ["Q"], 2).measure("System Response Time").measure("Response Time", "R", "A", "region")
    seeds = [
        str(rich),
        jmva({"A": 2, "O": 0.1}, {"L": ("ldstation", ("1;2", 1), (1, 0)), "Q": ("listation", (1, 1), (1, 2))}),
    ]
    rng, accepted = random.Random(1), 0
    for _ in range(250):
        pieces = re.split(r'(?<==")([^"]*)(?=")|(?<=>)([^<>\n]+)(?=<)', rng.choice(seeds))
        slots = [i for i, piece in enumerate(pieces) if i % 3 and piece]
        for slot in rng.sample(slots, 2):
            pieces[slot] = rng.choice([pieces[rng.choice(slots)], "0", "-1", "1e30", "1e-30", "999999999", ""])
        try:
            text = imported("".join(filter(None, pieces))).text
        except qdsl.ModelError as failure:
            assert all(found.line and found.remedy for found in failure.diagnostics)
        else:
            accepted += bool(qdsl.parse(text))
    assert 30 < accepted < 240


def test_importing_the_package_loads_no_xml_parser():
    code = "import sys, qdsl.formats.jmt; assert not [m for m in sys.modules if m.startswith(('defusedxml', 'xml.'))]"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
