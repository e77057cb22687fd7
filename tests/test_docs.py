"""Runs the examples in the README and docs/."""

import re
import shlex

import pytest
from support import ROOT

import qdsl
from qdsl.cli import main
from qdsl.planner.choice import METHODS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = [
        (page, code)
        for page in PAGES
        for code in re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)
    ]
    return [pytest.param(code, id=page.name) for page, code in found]


@pytest.fixture(autouse=True)
def as_in_the_checkout(tmp_path, monkeypatch):
    for folder in ("examples", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("text", blocks("qn"))
def test_models(text):
    report = qdsl.parse(text).run(precision=0.05)
    assert report.answers
    assert report.passed


@pytest.mark.parametrize("code", blocks("python"))
def test_python(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("session", blocks("console"))
def test_commands_print_what_is_shown(session, capsys):
    def steady(text):
        """Simulated digits may differ with the C library."""
        return [
            (
                re.sub(r"[\d.,]+", "#", line) if "sim/" in text and re.search("sim/|±|spare|tried", line) else line
            ).split()
            for line in text.splitlines()
        ]

    for command, shown in re.findall(r"^\$ qdsl (.*)\n((?:(?!\$ ).*\n)*)", session, re.M):
        assert main(shlex.split(command)) == (command.startswith("run") and " failed " in shown)
        assert steady(capsys.readouterr().out) == steady(shown)


@pytest.mark.parametrize(("page", "example"), [("README.md", "web_shop"), ("tutorial.md", "checkout")])
def test_the_model_shown_is_the_example(page, example):
    shown = next(block.values[0] for block in blocks("qn") if block.id == page)
    assert qdsl.parse(shown).network == qdsl.load(f"examples/{example}.qn").network


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w/.]*)(?:#([\w-]+))?\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (path or page.name)).read_text(), re.M)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
        ]


def test_every_public_name_and_method_is_documented():
    api, methods = (ROOT / "docs" / "python.md").read_text(), "".join(page.read_text() for page in PAGES)
    members = [name for name in dir(qdsl.Model) if not name.startswith("_")]
    assert [
        name for name in (*qdsl.__all__, *qdsl.ir.__all__, *members) if name not in api and name != "__version__"
    ] == []
    assert [method.name for method in METHODS if f"{method.name}`" not in methods] == []
