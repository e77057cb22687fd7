import pytest

import qdsl
from qdsl.frontend.data.measurements import Reading, measure
from qdsl.frontend.files import Files

TIMES = [12.5, 1250.25, 7]


@pytest.fixture
def read(tmp_path):
    def times(text, column=None, encoding="utf-8", **how):
        (tmp_path / "d.csv").write_bytes(text.encode(encoding))
        return measure(Files(), Reading(tmp_path / "d.csv", column, **how)).times.tolist()

    return times


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("12.5\n1250.25\n7", None),
        ("t\r\n12,5\r\n1250,25\r\n7\r\n", None),
        ("id,Repair Time \n1,12.5\n2,1250.25\n3,7\n", "repair_time"),
        ('id,t\n1,"12,5"\n2,"1250,25"\n3,7\n', "t"),
        ('id,t\n1,12.5\n2,"1,250.25"\n3,7\n', "t"),
        ("id;t\n1;12,5\n2;1.250,25\n3;7\n;\n", "t"),
        ("sep=;\nid;t\n1;12,5\n2;1\N{NO-BREAK SPACE}250,25\n3;7\n", "t"),
        ("Repairs, week 3; all lines\n\nid,t,note\n1,12.5,a; b\n\n2,1250.25,\n3,,x\n4,N/A,\n5,7e0,\n", "t"),
        ("t\n\nt;id\n12,5;1\n1250,25;2\n7;3\n", "t"),
        ("# made by a logger\nid   t\n1    12.5\n2    1250.25\n3    7\n", "t"),
        ("Repairs\nt,\n12.5,\n1250.25,\n7,\n", None),
        ("t\n12.5 s\n1250250 ms\n7s\n", None),
        ("t\n0:00:12.5\n0:20:50.25\n00:00:07\n", None),
        ("a\tt\nx\t12.5\ny\t1250.25\nz\t7\n", "T"),
    ],
)
def test_one_column_however_saved(read, text, column):
    assert read(text, column) == TIMES


def test_a_legacy_heading(read):
    assert read("Durée;n\n12,5;1\n1250,25;2\n7;3\n", "durée", "cp1252") == TIMES


@pytest.mark.parametrize(
    ("text", "column", "says"),
    [
        ("", None, "is empty"),
        ("t\n", None, "no values"),
        ("1,5\n2,5\n", None, "several columns"),
        ("a,b\n1,2\n", None, "choose 'a' or 'b'"),
        ("time\n1\n", "tiem", "did you mean 'time'"),
        ("t,t\n1,2\n", "t", "two columns"),
        ("a,b\n1,2\n1,2\n1,2,5\n", "b", ":4:1: error: this row has more cells"),
        ("t\n1.5\n2,5\n", None, ":3:1: error: '2,5' does not have the decimal mark"),
        ("a;t\n1;1.250\n2;980\n", "t", ":2:3: error: in '1.250', the mark may be"),
        ("t\n1,250\n2,500\n", None, "the mark may be"),
        ("t\n1.250\n980\n", None, "the mark may be"),
        ("1\n\N{MINUS SIGN}2\n", None, "negative"),
        ("1\ninf\n", None, "not a number"),
        ("t\n1 ms\n2\n", None, "only some"),
        ("t\n1:30\n", None, "hours, minutes and seconds"),
        ("a,t\nx,1\ny,2\nTotal,3\n", "t", "summary"),
        ("1.5\n2\n4\n3\n10.5\n", None, "sum of the values"),
        ("t\n2024-01-01 10:00\n2024-01-01 10:01\n", None, "timestamps"),
    ],
)
def test_doubtful_data_is_refused(read, text, column, says):
    with pytest.raises(qdsl.ModelError, match=says):
        read(text, column)


def test_a_stated_decimal_mark_settles_it(read):
    assert read("1,250\n2,500\n", decimal=",") == [1.25, 2.5]
    assert read("t\n1,250\n2,500\n", decimal=".") == [1250, 2500]


@pytest.mark.parametrize("heading", ["t (ms)", "latency_ms", "t\nms"])
def test_the_heading_s_unit_must_agree(read, heading):
    assert read(f"{heading}\n2\n", unit="ms") == [0.002]
    with pytest.raises(qdsl.ModelError, match="the unit is ms, not s"):
        read(f"{heading}\n2\n", unit="s")


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-03-30T23:59:30Z", "2024-03-31T01:00:00.5+01:00", "2024-03-31T00:01:00Z"],
        ["30.03.2024 23:59:30", "31.03.2024 00:00:00,5", "31.03.2024 00:01"],
        ["3/30/2024 11:59:30 PM", "3/31/2024 12:00:00.5 AM", "3/31/2024 12:01 AM"],
        ["31 Mar 2024 00:01", "30 Mar 2024 23:59:30", "31 Mar 2024 00:00:00.5"],
        ["01/02/2024 10:00:00", "01/02/2024 10:00:30.5", "01/02/2024 10:01:30"],
        ["1711843170", "1711843200.5", "1711843260"],
        ["08:59:30", "09:00:00.5", "09:01:00"],
    ],
)
def test_instants_become_gaps(read, cells):
    assert read("id;timestamp\n" + "".join(f"1;{cell}\n" for cell in cells), "timestamp", holds=None) == [30.5, 59.5]


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        (["01/02/2024", "02/02/2024"], "day first, or its month"),
        (["13/02/2024", "02/13/2024"], "changed places"),
        (["2024-01-01 10:00Z", "2024-01-01 10:01"], "time zone"),
        ([1, 2, 4, 3, 5, 6, 7, 8, 9, 10], "not clear"),
        ([1, 2, 3], "not clear"),
        ([45352.1 + day / 7 for day in range(10)], "spreadsheet"),
    ],
)
def test_doubtful_instants_are_refused(read, cells, says):
    with pytest.raises(qdsl.ModelError, match=says):
        read("x\n" + "\n".join(map(str, cells)), holds=None)
