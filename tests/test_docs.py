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
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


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
        return [re.sub(r"[\d.,]+", "#", line).split() if "sim/" in line else line.split() for line in text.splitlines()]

    for command, shown in re.findall(r"^\$ qdsl (.*)\n((?:(?!\$ ).*\n)*)", session, re.M):
        assert main(shlex.split(command)) == 0
        assert steady(capsys.readouterr().out) == steady(shown)


def test_the_readme_s_model_is_the_example():
    shown = qdsl.parse(blocks("qn")[0].values[0])
    assert shown._facts.network == qdsl.load("examples/web_shop.qn")._facts.network


def test_every_public_name_and_method_is_documented():
    api, methods = (ROOT / "docs" / "python.md").read_text(), "".join(page.read_text() for page in PAGES)
    members = [name for name in dir(qdsl.Model) if not name.startswith("_")]
    assert [name for name in (*qdsl.__all__, *members) if name not in api and name != "__version__"] == []
    assert [method.name for method in METHODS if f"{method.name}`" not in methods] == []
