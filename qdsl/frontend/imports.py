"""Finds the components that a file defines or imports."""

from pathlib import Path

from attrs import frozen

from qdsl._files import data_folder
from qdsl.errors import error, suggest
from qdsl.frontend.files import read_source
from qdsl.frontend.parser import parse
from qdsl.frontend.syntax import Node
from qdsl.ir.source import Reason


@frozen(eq=False)
class Component:
    definition: Node
    siblings: "dict[str, Component]"
    """The components that its own file can use."""


class Library:
    """Reads each imported file once."""

    def __init__(self) -> None:
        self._files: dict[Path, dict[str, Component]] = {}
        self._reading: set[Path] = set()

    def components(self, tree: Node, folder: Path) -> dict[str, Component]:
        found: dict[str, Component] = {}
        for statement in tree:
            if statement.kind == "component":
                _add(found, Component(statement, found), statement[0])
            elif statement.kind == "import":
                for component in self._imported(statement[0], folder).values():
                    _add(found, component, statement[0])
        return found

    def _imported(self, target: Node, folder: Path) -> dict[str, Component]:
        path = _locate(target, folder)
        key = path.resolve()
        if key in self._reading:
            raise error(
                f"'{path}' imports itself, by way of this line", target.span, "move what is shared to a third file"
            )
        if key not in self._files:
            tree = parse(read_source(path, target.span))
            for statement in tree:
                if statement.kind not in ("component", "import"):
                    note = Reason("imported here", span=target.span)
                    raise error(
                        "an imported file holds only components", statement.span, "put this in a component", note
                    )
            self._reading.add(key)
            self._files[key] = self.components(tree, path.parent)
            self._reading.remove(key)
        return self._files[key]


def _locate(target: Node, folder: Path) -> Path:
    if target.kind == "string":
        path = folder / target.text[1:-1]
        if path.suffix != ".qn":
            raise error("only a .qn file can be imported", target.span, 'write as in: import "lib/tiers.qn"')
        return path
    standard = {f"std.{path.stem}": path for path in sorted(data_folder("stdlib").glob("*.qn"))}
    if target.text not in standard:
        raise error(f"the standard library has no '{target.text}'", target.span, suggest(target.text, standard))
    return standard[target.text]


def _add(found: dict[str, Component], component: Component, place: Node) -> None:
    name = component.definition[0]
    if (first := found.setdefault(name.word, component)) is not component:
        note = Reason("first defined here", span=first.definition[0].span)
        raise error(f"there are two components called '{name.word}'", place.span, "rename one", note)
