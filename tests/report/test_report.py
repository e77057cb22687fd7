import csv
import io
import json

import pytest
from support import load

import qdsl
from qdsl.report.numbers import show


@pytest.mark.parametrize(
    ("value", "half", "unit", "text"),
    [
        (0.124013536, None, "s", "124.014 ms"),
        (3600.0, None, "s", "60 min"),
        (0.9999999999999999, None, "s", "1 s"),
        (2.5e-7, None, "s", "250 ns"),
        (5 / 3600, None, "1/s", "5/h"),
        (0.0, None, "s", "0 s"),
        (12345678.9, None, None, "12345700"),
        (0.99999998, None, None, "0.99999998"),
        (0.76291, 0.00713, "s", "762.9 ± 7.1 ms"),
        (18.8412, 0.152, "1/s", "18.84 ± 0.15 /s"),
        (123456.0, 1234.0, None, "123500 ± 1200"),
        (3.21e-8, 4.5e-10, None, "3.210e-08 ± 0.045e-08"),
        (2.0, None, "s^2", "2 s^2"),
    ],
)
def test_units_are_scaled_and_digits_justified(value, half, unit, text):
    bounds = {"low": value - half, "high": value + half} if half else {"low": None, "high": None}
    answer = qdsl.Answer(
        question="q",
        value=value,
        quality="estimated" if half else "exact",
        backend="b",
        method="m",
        unit=unit,
        **bounds,
    )
    assert show(answer) == text


def test_the_usual_tables():
    lines = [line.split() for line in str(load("barber").run()).splitlines()]
    assert ["barber", "0.833333", "5/h", "5", "60", "min"] in lines
    assert ["passage", "mean", "std", "p50", "p90", "p99"] in lines


def test_json_has_the_promised_keys():
    data = json.loads(json.dumps(load("barber").run(" mean( visit )").to_dict()))
    assert (data["format"], data["classification"]) == (1, "tree-like")
    answer = data["answers"][" mean( visit )"]
    assert (
        answer.items()
        >= {"low": None, "high": None, "quality": "exact", "backend": "analytic", "method": "jackson"}.items()
    )
    assert answer["value"] == pytest.approx(3600)


def test_names_stay_text_in_csv_and_html():
    name = '`<script>,"x`'
    model = qdsl.parse(
        f"station {name} {{ service: exp(mean = 1) }}\nclass job {{ population: 2 at {name} }}\nroute {name} -> {name}"
    )
    report = model.run(f"-jobs({name})")
    assert list(csv.reader(io.StringIO(report.to_csv())))[1][:2] == [f"'-jobs({name})", "-2.0"]
    for shown in (report, model.run(), model.check()):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()


def test_frame():
    frame = load("barber").run("jobs(barber)", "waiting(barber)").to_frame()
    assert frame.loc["waiting(barber)", "value"] == pytest.approx(25 / 6)
