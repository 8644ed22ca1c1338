"""Finds private names that one top-level package takes from another: ``python -m tools.private_names``.

A package may not import another's name that starts with an underscore, use such an attribute, or override such a
method. Types are not inferred: an attribute counts as foreign if only other packages' classes define it.
"""

import ast
import sys
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent
_OF_NAMED_TUPLES = ("_asdict", "_fields", "_replace")
Class = tuple[str, str]  # its package and name


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__") and name not in ("_", *_OF_NAMED_TUPLES)


def _members(definition: ast.ClassDef) -> set[str]:
    """The private names that a class gives to itself and to its objects."""
    names = {statement.name for statement in definition.body if isinstance(statement, ast.FunctionDef)}
    for statement in definition.body:
        match statement:
            case ast.Assign(targets=[ast.Name(name)]) | ast.AnnAssign(target=ast.Name(name)):
                names.add(name)
    for node in ast.walk(definition):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                names.add(name)
    return set(filter(_is_private, names))


def _imports(node: ast.AST) -> dict[str, str]:
    """The dotted name behind each name that a statement imports."""
    if isinstance(node, ast.Import):
        return {alias.asname or alias.name.partition(".")[0]: alias.name for alias in node.names}
    if isinstance(node, ast.ImportFrom) and not node.level:
        return {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    return {}


def _all_imports(tree: ast.Module) -> dict[str, str]:
    return {name: dotted for node in ast.walk(tree) for name, dotted in _imports(node).items()}


def _attribute(node: ast.AST) -> tuple[ast.AST, str]:
    """What an expression takes an attribute of, by a dot or by ``getattr``, and its name: empty if it takes none."""
    match node:
        case ast.Attribute(holder, name):
            return holder, name
        case ast.Call(ast.Name("getattr" | "hasattr" | "setattr"), [holder, ast.Constant(str(name)), *_]):
            return holder, name
    return node, ""


def _package_of(node: ast.AST, imported: dict[str, str]) -> str:
    """The package that a name such as ``a`` or ``a.b.c`` was imported from; empty if it was not."""
    while isinstance(node, ast.Attribute):
        node = node.value
    return imported.get(node.id, "").partition(".")[0] if isinstance(node, ast.Name) else ""


class _Classes:
    """The private members and the bases of every class, by its package and name."""

    def __init__(self) -> None:
        self._members: dict[Class, set[str]] = defaultdict(set)
        self._bases: dict[Class, set[Class]] = defaultdict(set)

    def add(self, package: str, tree: ast.Module) -> None:
        imported = _all_imports(tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                self._members[package, node.name] |= _members(node)
                for base in node.bases:
                    name = ast.unparse(base).rpartition(".")[2]
                    self._bases[package, node.name].add((_package_of(base, imported) or package, name))

    def packages_with(self, member: str) -> list[str]:
        return [package for (package, _), members in self._members.items() if member in members]

    def overridden(self, package: str, definition: ast.ClassDef) -> set[tuple[str, str]]:
        """Each private member that a class redefines, with the package of an ancestor that has it."""
        lineage = [(package, definition.name)]
        for known in lineage:
            lineage += self._bases.get(known, set()).difference(lineage)
        own = _members(definition)
        return {(name, known[0]) for known in lineage for name in own & self._members.get(known, set())}


def _uses(tree: ast.Module, package: str, classes: _Classes) -> Iterator[tuple[int, str, str]]:
    """The line, the name and its owner, for each private name that a module may have from elsewhere."""
    imported = _all_imports(tree)
    for node in ast.walk(tree):
        line = getattr(node, "lineno", 0)
        for dotted in _imports(node).values():
            owner, *names = dotted.split(".")
            yield from ((line, name, owner) for name in names if _is_private(name))
        if isinstance(node, ast.ClassDef):
            yield from ((line, name, owner) for name, owner in classes.overridden(package, node))
        holder, name = _attribute(node)
        if not _is_private(name):
            continue
        if owner := _package_of(holder, imported):
            yield line, name, owner
        elif (owners := classes.packages_with(name)) and package not in owners:
            yield line, name, owners[0]


def crossings(root: Path, packages: Sequence[str]) -> Iterator[str]:
    """One line of text for each use of another package's private name."""
    modules = [
        (package, path, ast.parse(path.read_bytes()))
        for package in packages
        for path in sorted((root / package).rglob("*.py"))
    ]
    classes = _Classes()
    for package, _, tree in modules:
        classes.add(package, tree)
    for package, path, tree in modules:
        for line, name, owner in sorted(_uses(tree, package, classes)):
            if owner != package and owner in packages:
                yield f"{path.relative_to(root)}:{line}: {name} is private to {owner}"


def main() -> None:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    found = list(crossings(ROOT, settings["tool"]["importlinter"]["root_packages"]))
    if found:
        remedy = "Give each a name without an underscore, such as a function of its module that is not in __all__."
        sys.exit("\n".join([*found, remedy]))


if __name__ == "__main__":
    main()
