import io
import random
import re

import pytest
from support import ROOT

import qdsl
from qdsl.cli import main
from qdsl.formats.qn.layout import tidied
from qdsl.frontend.files import text_source

MESSY = """

#  A shop \t
param  n=-3+2 ^ 2*1/3   # one
param `a  b`=[ 1,2 ]#two


component  tier (size,time=10ms){
station node [ 1 .. size ]{service:exp (rate=200 / s) ;servers:2}
\t\t# inside
route entry\u2192{0.5:node[1],
else:exit}
      }
ask jobs( a . b ),
p99(x)"""
TIDY = """#  A shop
param n = -3 + 2^2 * 1 / 3  # one
param `a  b` = [1, 2]       #two

component tier(size, time = 10 ms) {
  station node[1..size] { service: exp(rate = 200/s); servers: 2 }
  # inside
  route entry -> { 0.5: node[1],
    else: exit }
}
ask jobs(a.b),
  p99(x)
"""


def tidy(text):
    return tidied(text_source("m", text))


def test_the_layout():
    assert tidy(MESSY) == TIDY
    assert tidy(TIDY) == TIDY


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "models").glob("*.qn")), ids=lambda path: path.stem)
def test_spacing_does_not_matter_and_meaning_is_kept(path):
    rng, text = random.Random(1), path.read_text()
    spaced = re.sub(r"#.*|[ ,(]", lambda m: m[0] + rng.choice(["", " ", "\t "]) * (m[0][0] != "#"), text)
    assert tidy(spaced) == tidy(text) == tidy(tidy(text))
    assert qdsl.parse(tidy(text)).network == qdsl.parse(text).network
    assert re.findall("#.*", tidy(text)) == re.findall("#.*", text)


def test_the_project_s_own_models_are_tidy():
    assert main(["fmt", "--check", str(ROOT / "examples"), str(ROOT / "stdlib")]) == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_the_command_keeps_how_a_file_was_saved(tmp_path, encoding):
    path, messy = tmp_path / "m.qn", "param n=1 # число\r\n".encode(encoding)
    path.write_bytes(messy)
    path.chmod(0o600)
    assert main(["fmt", "--check", str(path)]) == 1
    assert path.read_bytes() == messy
    assert main(["fmt", str(tmp_path)]) == 0
    assert path.read_bytes() == "param n = 1  # число\r\n".encode(encoding)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_broken_file_is_left_alone_and_the_rest_are_done(tmp_path, capsys):
    (tmp_path / "a.qn").write_text("param  n = (")
    (tmp_path / "b.qn").write_text("param  n = 1")
    assert main(["fmt", str(tmp_path)]) == 2
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["param  n = (", "param n = 1\n"]
    assert "a.qn:1:12: error" in capsys.readouterr().err


def test_a_filter(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(MESSY.encode())))
    assert main(["fmt", "-"]) == 0
    assert capsys.readouterr().out == TIDY
