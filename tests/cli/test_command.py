import csv
import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from support import model_path

from qdsl.cli import main

SHOP, BARBER = str(model_path("web_shop")), str(model_path("barber"))


@pytest.mark.parametrize(
    ("arguments", "status", "out", "err"),
    [
        (["run", SHOP, "--ask", "jobs(db)"], 0, "met", ""),
        (["run", SHOP, "--ask", "jobs(bd)"], 2, "", "<question>:1:6: error: unknown station 'bd'"),
        (["run", SHOP, "--set", "shopers=4"], 2, "", "did you mean 'shoppers'?"),
        (["run", SHOP[:-4] + ".qn"], 2, "", "did you mean 'web_shop.qn'?"),
        (["run", SHOP, "--backend", "analytic"], 3, "124.014 ms", "no method can answer p99(page)"),
        (["run", BARBER, "--backend", "markov"], 0, "4.60517 h", ""),
        (["run", BARBER, "--format", "csv", "--budget", "1min"], 0, "jobs(barber),5.0", ""),
        (["run", BARBER, "--trace", "/no/such/folder/t.csv"], 2, "", "cannot write"),
        (["check", SHOP], 0, "not markov/overtake_free: jobs can overtake", ""),
        (["emit", BARBER, "--ask", "jobs(barber), jobs(barber, at = 1 h)"], 3, "", "either long-run questions or"),
    ],
)
def test_exit_status_and_streams(capsys, arguments, status, out, err):
    assert main(arguments) == status
    printed = capsys.readouterr()
    assert out in printed.out if out else not printed.out
    assert err in printed.err if err else not printed.err


@pytest.mark.parametrize(("bound", "status"), [(4, 1), (5, 3), (6, 0)])
def test_a_failed_or_undecided_requirement_is_no_success(tmp_path, bound, status):
    (tmp_path / "m.qn").write_text(model_path("barber").read_text() + f"require jobs(barber) < {bound}")
    assert (
        main(["run", str(tmp_path / "m.qn"), "--ask", "jobs(barber)", "--backend", "sim", "--completions", "1e6"])
        == status
    )


def test_a_doubtful_answer_is_flagged_beside_json(capsys):
    main(["run", BARBER, "--ask", "p9999(wait)", "--backend", "sim", "--completions", "1000", "--format", "json"])
    printed = capsys.readouterr()
    answer = json.loads(printed.out)["answers"]["p9999(wait)"]
    assert (answer["converged"], answer["high"]) == (False, None)
    assert "warning: p9999(wait)" in printed.err


def test_trace_file(tmp_path):
    assert main(["run", BARBER, "--trace", str(tmp_path / "t.csv"), "--completions", "1000"]) == 0
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    visits = [row for row in rows if row["kind"] == "visit"]
    waits = {row["job"]: float(row["end"]) - float(row["start"]) for row in rows if row["name"] == "wait"}
    assert len(visits) == 1000
    assert [waits[row["job"]] for row in visits] == pytest.approx(
        [float(row["service_start"]) - float(row["start"]) for row in visits], abs=1e-6
    )


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "m.qn").write_text(
        "station q { speed: 2.5 - jobs(q); service: exp(mean = 1) }\nclass c { arrivals: poisson(rate = 1) }\nroute source -> q -> sink"
    )
    (tmp_path / "t.csv").write_text("precious")
    assert main(["run", str(tmp_path / "m.qn"), "--trace", str(tmp_path / "t.csv")]) == 2
    assert main(["emit", str(tmp_path / "m.qn"), "-o", str(tmp_path / "m.qn")]) == 2
    assert sorted(path.read_text()[:8] for path in tmp_path.iterdir()) == ["precious", "station "]


def test_a_terminal_gets_a_bar_and_ctrl_c_gets_what_is_known():
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "qdsl", "run", SHOP, "--precision", "1e-6", "--budget", "100"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b"simulating [") < 10:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        out = process.communicate(timeout=60)[0]
    os.close(screen)
    assert process.returncode == 130
    assert "124.014 ms" in out
    assert "p99(page): the run was interrupted" in out


def test_a_closed_pipe_is_no_error():
    with subprocess.Popen(
        [sys.executable, "-m", "qdsl", "run", BARBER], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_starter_model_runs_and_never_replaces_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new"]) == 0
    assert "machine_repair" in capsys.readouterr().out
    assert (main(["new", "queue"]), main(["run", "queue.qn"])) == (0, 0)
    (tmp_path / "queue.qn").write_text("precious")
    assert (main(["new", "queue"]), main(["new", "qeue", "other.qn"])) == (2, 2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_round_through_jmt_keeps_the_answer_and_says_what_it_leaves_out(tmp_path, capsys):
    there, back = str(tmp_path / "m.JSIMG"), str(tmp_path / "m.qn")
    assert main(["convert", SHOP, "-o", there]) == 0
    assert "JMT has no requirements" in capsys.readouterr().err
    assert [main(["convert", there, "-o", name]) for name in (back, there, f"{back}.txt")] == [0, 2, 2]
    (tmp_path / "own.qn").write_text("# precious")
    assert [main(["convert", there, "-o", str(tmp_path / "own.qn"), *force]) for force in ([], ["--force"])] == [2, 0]
    assert [main(["convert", there, "-o", back]), main(["convert", back, "-o", there])] == [0, 0]
    for path in (there, back):
        assert main(["run", path, "--ask", "utilization(db)"]) == 0
        assert "0.263652" in capsys.readouterr().out
