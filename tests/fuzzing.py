"""Fuzzes a reader with atheris (pip install atheris): only clean diagnostics may come out.

python tests/fuzzing.py qn|csv|jmt CORPUS_FOLDER -max_total_time=600
"""

import contextlib
import random
import re
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TABLES = [
    "id,t\n1,12.5\n2,1e3\n3,NA\n4,7\n5,8\n6,1\n",
    'Title\n\nsep=;\nid;t (ms)\n1;"1.234,5"\n2;3,5\n3;1 000\n',
    "t\n2024-03-01T08:00:00+01:00\n2024-03-01T08:00:01.5Z\n",
    "a\tt\n1\t3/30/2024 11:59:30 PM\n2\t31 Mar 2024 00:01\n",
    "t\n0:00:12.5\n3 ms\n1 h\n",
]
ODD_WORDS = [
    "0",
    "-1",
    "inf",
    "NaN",
    "1e308",
    "1e-320",
    "999999999999",
    "0.5",
    "",
    "`",
    "\n",
    "\0",
    "é",
    "$",
    "null",
    "true",
]


@contextlib.contextmanager
def only_diagnostics():
    import qdsl

    try:
        yield
    except qdsl.QdslError as failure:
        assert failure.diagnostics
        assert all(diagnostic.remedy for diagnostic in failure.diagnostics), failure
        assert all(line.isprintable() for line in str(failure).split("\n"))


def read_qn(path):
    import qdsl
    from qdsl.formats.qn.layout import tidied
    from qdsl.frontend.files import read_source, text_source

    tidy = printed = None
    with only_diagnostics():
        tidy = tidied(read_source(path))
        model = qdsl.load(path)
        printed = model.to_text()
        str(model.check())
    if tidy is not None:
        assert tidied(text_source("tidy", tidy)) == tidy
    if printed is not None and len(printed) < 20_000:
        qdsl.parse(printed)


def read_csv(path):
    import qdsl

    calls = ["empirical(file = {})", "trace(file = {}, column = t)", "histogram(file = {}, column = t, unit = ms)"]
    for call in [
        *calls,
        "histogram(file = {}, edges = id, counts = t)",
        *["fit(file = {}, column = t)"] * (path.stat().st_size % 50 == 0),
    ]:
        with only_diagnostics():
            law = call.format(f'"{path}"')
            qdsl.parse(f"class job {{ arrivals: {law} }}; route source -> sink")


def read_jmt(path):
    import qdsl

    with only_diagnostics():
        str(qdsl.load(path).check())


READERS = {"qn": (read_qn, ".qn"), "csv": (read_csv, ".csv"), "jmt": (read_jmt, ".jsimg")}


def seeds(kind):
    import qdsl
    from qdsl.api.loading import converted

    models = sorted([*(ROOT / "tests" / "models").glob("*.qn"), *(ROOT / "examples").glob("*.qn")])
    texts = TABLES if kind == "csv" else [path.read_text() for path in models] if kind == "qn" else []
    for path, suffix in ((path, suffix) for path in models for suffix in (".jsimg", ".jmva") if kind == "jmt"):
        with contextlib.suppress(qdsl.ModelError):
            texts.append(converted(qdsl.load(path), suffix)[0])
    return [text.encode() for text in texts if len(text) < 20_000]


def reworded(data, rng):
    """With one word, number or line changed, which gets further into a reader than a changed byte does."""
    text = data.decode("latin-1")
    parts = re.findall(rng.choice([r"[\w.]+|.|\n", r"[\w.]+|.|\n", r".*\n?"]), text) or [""]
    spots = [index for index, part in enumerate(parts) if part.strip()[-1:].isalnum() or len(part) > 1] or [0]
    parts[rng.choice(spots)] = rng.choice([parts[rng.choice(spots)], rng.choice(ODD_WORDS)])
    return "".join(parts).encode("latin-1")


def feed(kind, folder, data):
    read, suffix = READERS[kind]
    path = Path(folder, f"input{'.jmva' if kind == 'jmt' and b'<model' in data[:200] else suffix}")
    path.write_bytes(data)
    read(path)


def main():
    import atheris

    kind, corpus = sys.argv.pop(1), Path(sys.argv[1])
    with atheris.instrument_imports(include=["qdsl"]):
        corpus.mkdir(parents=True, exist_ok=True)
        for number, data in enumerate(seeds(kind)):
            (corpus / f"seed-{number}").write_bytes(data)
        import qdsl.api.loading
        import qdsl.formats.jmt.reading.translation
        import qdsl.formats.qn.layout  # noqa: F401

    def mutate(data, most, seed):
        rng = random.Random(seed)
        return reworded(data, rng)[:most] if rng.random() < 0.7 else atheris.Mutate(data, most)

    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: feed(kind, folder, data), custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
