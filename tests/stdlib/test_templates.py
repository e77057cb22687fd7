"""The starter models."""

import re
import shutil

import pytest
from support import ROOT

import qdsl

TEMPLATES = sorted((ROOT / "stdlib" / "templates").glob("*.qn"))
each_template = pytest.mark.parametrize("path", TEMPLATES, ids=lambda path: path.stem)


@each_template
def test_a_copy_runs_and_meets_its_requirements(path, tmp_path):
    model = qdsl.load(shutil.copy(path, tmp_path))
    report = model.run(precision=0.05)
    assert not model.warnings
    assert report.answers
    assert {verdict.status for verdict in report.requirements} == {"met"}


@each_template
def test_the_first_line_is_the_description_in_the_manual(path):
    description = re.fullmatch(r"# ([^.]+\.)", path.read_text().splitlines()[0])[1]
    assert f"| `{path.stem}` | {description} |" in (ROOT / "docs" / "library.md").read_text()
