"""What is past a limit, and a machine that gets in the way. Speed is not tested, but most of these would never end."""

import resource
import signal
import subprocess
import sys

import pytest
from support import model_path

import qdsl

BASE = "station q { service: exp(mean = 1) }\nclass j { arrivals: poisson(rate = 0.5) }\nroute source -> q -> sink\n"
SERVED = "station s[1..3000] { service: exp(mean = 1) }\n"
PAST = {
    "16,000,000 bytes": "#" * 16_000_001,
    "3,000,000 words and signs": "param x = [" + "1," * 1_500_000,
    "200,000 statements": "\nrouter r" * 200_001,
    "1,000 brackets": "param x = " + "(" * 100_000,
    "20,000 operators": "param x = 1" + "+1" * 100_000,
    "20,000 uses": "component c() { }\nuse x[1..20001] = c()",
    "5,000 uses": "component c(n) { for i in 1..2 * min(n, 1) { use a[i] = c(n = n - 1) } }\nuse x = c(n = 30)",
    "10,000,000 elements": "param a0 = [1, 1]\n" + "".join(f"param a{i + 1} = [a{i}, a{i}, a{i}]\n" for i in range(40)),
    "2,000,000 moves": f"{SERVED}route s -> random(s)",
    "moves than the limit": f"{SERVED}class c[1..3000] {{ population: 1 at s[1] }}\nrouter r; route s -> r -> random(s)",
}


def command(*arguments, limit=None, **options):
    def bounded():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(*limit or (resource.RLIMIT_AS, (2 << 30,) * 2))

    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "preexec_fn": bounded, **options}
    return subprocess.run([sys.executable, "-m", "qdsl", *map(str, arguments)], **options)


@pytest.mark.parametrize("says", PAST)
def test_past_a_limit_within_2_gb(tmp_path, says):
    (tmp_path / "m.qn").write_text(BASE + PAST[says])
    done = command("check", tmp_path / "m.qn")
    assert (done.returncode, says in done.stderr, "help:" in done.stderr) == (2, True, True)


def test_mixtures_of_mixtures_do_not_multiply():
    mixing = "param a{1} = mixture(probs = [0.5, 0.5], of = [a{0}, b{0}]); param b{1} = a{1}\n"
    text = "param a0 = exp(mean = 1); param b0 = exp(mean = 0.5)\n" + "".join(
        mixing.format(i, i + 1) for i in range(60)
    )
    assert qdsl.parse(text + BASE.replace("exp(mean = 1)", "a40")).ask("utilization(q)").value == pytest.approx(0.375)


def test_a_message_stays_short():
    with pytest.raises(qdsl.ModelError) as caught:
        qdsl.parse(f"{BASE}ask jobs({'a' * 100_000})")
    assert len(str(caught.value)) < 2000


def test_a_full_disk_leaves_the_old_file(tmp_path):
    (tmp_path / "sim.c").write_text("precious")
    done = command("emit", model_path("barber"), "-o", tmp_path / "sim.c", limit=(resource.RLIMIT_FSIZE, (1000, 1000)))
    assert (done.returncode, "cannot write" in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    with open("/dev/full", "w") as full:
        done = command("run", model_path("barber"), stdout=full)
    assert (done.returncode, done.stderr) == (2, "qdsl: error: cannot write the output: No space left on device\n")


def test_a_cache_that_cannot_be_written_and_a_compiler_that_fails(tmp_path, monkeypatch):
    simulate = ("run", model_path("barber"), "--backend", "sim", "--ask", "jobs(barber)", "--precision", "0.2")
    (tmp_path / "file").touch()
    monkeypatch.setenv("QDSL_CACHE", str(tmp_path / "file" / "cache"))
    assert "estimated" in command(*simulate).stdout
    monkeypatch.setenv("CC", "false")
    done = command(*simulate)
    assert (done.returncode, "the C compiler 'false' failed" in done.stderr) == (3, True)
