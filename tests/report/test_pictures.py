import base64
import html
import json
import math
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from support import POOL, ROOT, load, model_path, single_queue

import qdsl
from qdsl.api.pictures import panels
from qdsl.backends.options import Options
from qdsl.cli import main
from qdsl.report.diagrams.layers import laid_out

NAME = """<script>document.title='x'</script>"&amp;\\N$\\frac$"""
SHORT = '<script>"&lt;\\N$\\f$'
HOSTILE = f"""
    # </pre><script>document.title = 'x'</script><img src=x onerror="document.title='x'">
    param `<i>n` = 1
    station `{SHORT}` {{ servers: `<i>n`; service: exp(mean = 1) }}
    class `<b>` {{ arrivals: poisson(rate = 0.5) }}
    route source -> `{SHORT}` -> sink
    passage `{NAME}`: from leave source to enter sink
    ask p99(`{NAME}`)
    require jobs(`{SHORT}`) < 2
"""


def series(model, *questions, **options):
    found = panels(model._instance, questions, (), Options(**options))
    return {(panel.title, line.label.split()[0]): line for panel in found for line in panel.series}


def texts(svg):
    return ["".join(node.itertext()) for node in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_passage_and_queue_curves_are_those_of_the_formulas():
    lines = series(single_queue("service: exp(mean = 1)"), "p99(stay)", "jobs(q)", precision=0.03)
    truths = {
        "CDF": lambda t: 1 - np.exp(-t / 2),
        "tail": lambda t: np.exp(-t / 2),
        "density": lambda t: np.exp(-t / 2) / 2,
    }
    for kind, truth in truths.items():
        exact, simulated = (lines[f"stay: {kind}", quality] for quality in ("exact", "estimated"))
        assert exact.y == pytest.approx(truth(exact.x), rel=3e-3)
        assert np.mean((simulated.low <= exact.y + 1e-12) & (exact.y - 1e-12 <= simulated.high)) > 0.7
        assert 0 < np.median(simulated.high - simulated.low) < 0.01
        assert (f"stay: {kind}", "approximate") in lines
    lengths = lines["q: queue length", "exact"]
    assert lengths.y == pytest.approx(0.5 ** (np.array(lengths.x) + 1))


def test_a_transient_curve_runs_from_time_0():
    (line,) = series(single_queue("servers: inf; service: exp(mean = 2)"), "jobs(q, at = min(8, 9))").values()
    assert (line.x[0], line.x[-1]) == (0, 8)
    assert line.y == pytest.approx([1 - math.exp(-time / 2) for time in line.x], abs=1e-8)


def test_a_sweep_has_a_line_for_each_other_setting_and_a_gap_where_it_is_unstable():
    figure = qdsl.parse(POOL).sweep({"rate": "10/s,30/s", "servers": "3..6"}, "utilization(q)").plot()
    light, heavy = (line.get_ydata() for line in figure.axes[0].lines)
    assert light == pytest.approx([1 / 3, 1 / 4, 1 / 5, 1 / 6])
    assert heavy == pytest.approx([math.nan, 3 / 4, 3 / 5, 3 / 6], nan_ok=True)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("suffix", "opening"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_the_command_writes_each_format(tmp_path, suffix, opening):
    path = tmp_path / f"p.{suffix}"
    assert main(["run", str(model_path("barber")), "--plot", str(path), "--show", "queues"]) == 0
    assert path.read_bytes().startswith(opening)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["run", "--plot", "p.jpg"], ".png, .svg or .pdf"),
        (["run", "--plot", "p.png", "--show", "transients"], "needs its end"),
        (["run", "--html", "no/such/r.html"], "no such folder"),
        (["draw", "-o", "d.png"], ".svg, .dot or .mmd"),
    ],
)
def test_faults(tmp_path, monkeypatch, capsys, arguments, says):
    monkeypatch.chdir(tmp_path)
    assert main([*arguments, str(model_path("barber"))]) == 2
    assert says in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_diagram_shows_the_loads_and_draws_a_long_array_once():
    assert {"barber", "83 % busy"} <= set(texts(load("barber").draw()))
    assert "overloaded: 300 %" in texts(qdsl.parse(POOL, {"servers": 1}).draw())
    assert "s[*] (50)" in texts(load("ring").draw())
    assert "0.7" in load("web_shop").draw("dot")


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.qn")), ids=lambda path: path.stem)
def test_every_station_of_an_example_is_drawn(path):
    model = qdsl.load(path)
    drawn = " ".join(texts(model.draw(utilization=False)))
    assert [s.name for s in model.network.stations if s.name.partition("[")[0] not in drawn] == []


@pytest.mark.parametrize("seed", range(20))
def test_nothing_in_a_layout_overlaps(seed):
    rng = np.random.default_rng(seed)
    arrows = {(int(a), int(b)): (30, 14) for a, b in rng.integers(0, 12, (25, 2))}
    layout = laid_out(rng.uniform(20, 90, (12, 2)).tolist(), arrows)
    centres, sizes = np.array(layout.centres), np.array(layout.sizes)
    apart = (np.abs(centres[:, None] - centres) >= (sizes[:, None] + sizes) / 2).any(axis=2)
    assert (apart | np.eye(len(centres), dtype=bool)).all()
    assert layout.paths.keys() == {(a, b) for a, b in arrows if a != b}


def test_names_stay_text_in_plots_and_diagrams(tmp_path):
    model = qdsl.parse(HOSTILE)
    model.plot(path=tmp_path / "p.svg", backend="analytic")
    assert f"`{SHORT}`: queue length" in texts((tmp_path / "p.svg").read_text())
    assert SHORT in texts(model.draw())
    label = re.search(r'n1\["(.*?)<br/>', model.draw("mermaid"))[1]
    assert not set(label) & set('<>"&')
    assert re.sub(r"#(\d+);", lambda code: chr(int(code[1])), label) == SHORT
    for shown in (model, model.run(), model.sweep({"<i>n": [1, 2]}), model.distribution(NAME)):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert not re.search("<(script|i|b)>", shown._repr_html_())


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_graphviz_reads_the_dot():
    drawn = subprocess.run(
        ["dot", "-Tsvg"], input=qdsl.parse(HOSTILE).draw("dot"), capture_output=True, text=True, check=True
    )
    assert {SHORT, "50 % busy"} <= set(texts(drawn.stdout))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_the_page_whole_and_runs_nothing_of_the_model_s(tmp_path):
    (tmp_path / "m.qn").write_text(HOSTILE)
    command = ["run", str(tmp_path / "m.qn"), "--html", str(tmp_path / "r.html"), "--seed", "42", "--sensitivity"]
    assert main([*command, "--backend", "analytic"]) == 0
    page = (tmp_path / "r.html").read_text()
    assert "time" in texts(base64.b64decode(re.search('base64,(.*?)"', page)[1]))
    # Without its policy, so that only the escaping protects it; and with a script that reports what the browser made of it.
    probe = """<script>onload = () => { document.body.textContent = JSON.stringify({
        title: document.title, text: document.body.innerText, scripts: document.scripts.length,
        images: [...document.images].map(image => image.naturalWidth), diagram: document.querySelector('svg').getBBox().width,
        fetched: performance.getEntriesByType('resource').length }) }</script>"""
    (tmp_path / "probe.html").write_text(re.sub("<meta http-equiv.*", "", page) + probe)
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
    ]
    browser += ["--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(browser, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.S)[1]))
    assert (seen["title"], seen["scripts"], seen["fetched"]) == (str(tmp_path / "m.qn"), 1, 0)
    assert len(seen["images"]) == 1 and min(*seen["images"], seen["diagram"]) > 100
    for text in (
        f"p99(`{NAME}`)",
        "seed 42",
        qdsl.__version__,
        "Requirements met",
        "analytic/birth_death",
        HOSTILE.split("\n")[1].strip(),
    ):
        assert text in seen["text"]
