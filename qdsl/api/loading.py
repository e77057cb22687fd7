"""The ways to get a model."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qdsl.api.arguments import param_texts
from qdsl.api.model import Model, built
from qdsl.frontend.files import read_source, text_source
from qdsl.frontend.program import ParsedModel
from qdsl.ir.network import Network
from qdsl.ir.source import Source
from qdsl.studies.instance import Instance


def load(path: str | os.PathLike[str], params: Mapping[str, Any] | None = None) -> Model:
    """Read and check a .qn file, with some params set from the start. Raises ModelError."""
    return _model(read_source(Path(path)), params)


def parse(text: str, params: Mapping[str, Any] | None = None) -> Model:
    """Read and check a model's text; the paths in it start from the working folder. Raises ModelError."""
    return _model(text_source("<model>", text), params)


def build(network: Network, *, ask: Iterable[str] = (), require: Iterable[str] = ()) -> Model:
    """Check a network made of the values in `qdsl.ir`, with its questions and requirements. Raises ModelError."""
    return built(network, *([items] if isinstance(items, str) else list(items) for items in (ask, require)))


def _model(source: Source, params: Mapping[str, Any] | None) -> Model:
    return Model(Instance(ParsedModel.of(source), param_texts(params or {})))
