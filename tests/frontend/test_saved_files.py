"""Models as editors, word processors and other keyboards leave them."""

import unicodedata

import pytest

import qdsl

CLEAN = """# The shop
station café { discipline: fcfs; service: exp(mean = 250 us); speed: if jobs(self) >= 2 then 2 * 1e-1 else 3 - 1 }
class guest { arrivals: poisson(rate = 90/min); deadline: 10 ms }
route source -> café -> sink
"""


def network_of(tmp_path, data):
    (tmp_path / "m.qn").write_bytes(data)
    return qdsl.load(tmp_path / "m.qn").network


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    assert network_of(tmp_path, CLEAN.replace("\n", line_end).encode(encoding)) == qdsl.parse(CLEAN).network


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        (" ", "\t"),
        (" ", "\N{NO-BREAK SPACE}"),
        (" ", "\N{ZERO WIDTH SPACE} "),
        ("\n", "\N{LINE SEPARATOR}"),
        ("->", "\N{RIGHTWARDS ARROW}"),
        ("-", "\N{MINUS SIGN}"),
        ("-", "\N{EN DASH}"),
        (">=", "\N{GREATER-THAN OR EQUAL TO}"),
        ("*", "\N{MULTIPLICATION SIGN}"),
        (":", "\N{FULLWIDTH COLON}"),
        (" us", " \N{MICRO SIGN}s"),
        (" us", "\N{GREEK SMALL LETTER MU}s"),
        ("fcfs", "FCFS"),
        ("10 ms", "10ms"),
        ("10 ms", "10 Milliseconds"),
        ("/min", " / minute"),
        ("café {", unicodedata.normalize("NFD", "café {")),
    ],
)
def test_typography(plain, typed):
    assert qdsl.parse(CLEAN.replace(plain, typed)).network == qdsl.parse(CLEAN).network


@pytest.mark.parametrize("name", ["очередь", "窓口", "कतार", "คิวที่", "طَابور", "`a \N{EN DASH} \N{RIGHTWARDS ARROW} b`"])
def test_names_in_any_script(name):
    assert qdsl.parse(CLEAN.replace("café", name)).network.stations[0].name == name


def test_a_param_still_outranks_a_spelt_out_unit():
    assert qdsl.parse(f"{CLEAN}param hours = 8").ask("4 / hours").value == 0.5


def test_curly_quotes(tmp_path):
    (tmp_path / "lib.qn").write_text("component c() { route entry -> exit }")
    assert network_of(tmp_path, f"import \u201clib.qn\u201d\nuse x = c()\n{CLEAN}".encode()).routers


def test_a_guess_at_the_code_page_is_owned_up_to(tmp_path):
    path = tmp_path / "m.qn"
    path.write_bytes(CLEAN.replace("The shop", "Магазин").replace("café", "q").encode("cp1251"))
    assert not qdsl.load(path).warnings
    path.write_bytes(CLEAN.replace("café", "касса").encode("cp1251"))
    assert "read as Windows-1252" in qdsl.load(path).warnings[0].message
    path.write_bytes(CLEAN.replace("café", "窓口、").encode("cp932"))
    with pytest.raises(qdsl.ModelError, match="not UTF-8"):
        qdsl.load(path)


@pytest.mark.parametrize(
    ("data", "says"),
    [(b"{\\rtf1 station", "rich text"), (b"PK\x03\x04", "zip"), (b"\xff\xfea", "damaged"), (b"```qn\n", "Markdown")],
)
def test_what_is_no_model(tmp_path, data, says):
    with pytest.raises(qdsl.ModelError, match=says):
        network_of(tmp_path, data)
