"""Which of ptamap's code a step uses. Its hash is part of the step's call, so editing it runs the step again.

A steps.py holds many steps, so of it count only the functions that the step reaches, and what those import.
Any other module counts whole, with all of ours that it imports, anywhere in it.
"""

import ast
import functools
import hashlib
import re
from pathlib import Path

import ptamap

_ROOTS = {"ptamap": Path(ptamap.__file__).parent, "workflow": Path(__file__).parents[3]}
_IMPORT = re.compile(r"^ *from ((?:ptamap|workflow)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# These shape every result. What they import does not: it plans jobs, or migrates the files of earlier releases.
_OF_EVERY_STEP = {_ROOTS["ptamap"] / "io" / "store.py", Path(__file__).with_name("execution.py")}


def full_name(step: str) -> str:
    """The name under which Python imports a step."""
    return step if step.startswith("ptamap.") else f"workflow.scripts.{step}"


def _file_of(module: str) -> Path | None:
    root, *parts = module.split(".")
    base = _ROOTS[root].joinpath(*parts)
    return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)


def _source_of(module: str, name: str) -> Path:
    """The file behind `from module import name`: that of a submodule, or else the module's own."""
    path = _file_of(f"{module}.{name}") or _file_of(module)
    assert path is not None, f"ptamap has no module {module}"
    return path


@functools.cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@functools.cache
def _imported_files(path: Path) -> set[Path]:
    found = _IMPORT.findall(_text(path))
    return {
        _source_of(module, name) for module, names in found for name in re.findall(r"(?<! as )\b(?!as\b)\w+", names)
    }


class _StepModule:
    """The functions of a module of steps, and the names that it imports from ptamap."""

    def __init__(self, path: Path) -> None:
        self._lines = _text(path).splitlines()
        self.functions: dict[str, ast.stmt] = {}
        self.imported: dict[str, tuple[str, str]] = {}
        # Its constants, and whatever else runs when it is imported.
        self.rest: list[ast.stmt] = []
        for node in ast.parse(_text(path)).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                self.functions[node.name] = node
            elif ours := _imports_of(node):
                self.imported |= ours
            else:
                self.rest.append(node)

    def source(self, node: ast.stmt) -> str:
        first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
        return "\n".join(self._lines[first - 1 : node.end_lineno])


def _imports_of(node: ast.AST) -> dict[str, tuple[str, str]]:
    """The module and the original name of each name that a statement imports from ptamap."""
    if isinstance(node, ast.ImportFrom) and node.module and node.module.split(".")[0] in _ROOTS:
        return {alias.asname or alias.name: (node.module, alias.name) for alias in node.names}
    return {}


_step_module = functools.cache(_StepModule)


class UsedCode:
    """The code of one step.

    Attributes:
        files: the modules that count whole.
        parts: the source of each statement that counts in a module of steps, and where its imported names come from.
    """

    def __init__(self, step: str) -> None:
        self.files = set(_OF_EVERY_STEP)
        self.parts: set[str] = set()
        self._add_name(*full_name(step).rsplit(".", 1))

    def _add_name(self, module: str, name: str) -> None:
        path = _source_of(module, name)
        if path.name != "steps.py" or name not in _step_module(path).functions or path != _file_of(module):
            self._add_file(path)
            return
        steps = _step_module(path)
        for node in (steps.functions[name], *steps.rest):
            self._add_statement(module, steps, node)

    def _add_file(self, path: Path) -> None:
        if path not in self.files:
            self.files.add(path)
            for imported in _imported_files(path):
                self._add_file(imported)

    def _add_statement(self, module: str, steps: _StepModule, statement: ast.stmt) -> None:
        if (part := f"{module}: {steps.source(statement)}") in self.parts:
            return
        self.parts.add(part)
        for node in ast.walk(statement):
            origins = list(_imports_of(node).values())
            if isinstance(node, ast.Name) and node.id in steps.functions:
                origins.append((module, node.id))
            elif isinstance(node, ast.Name) and node.id in steps.imported:
                origins.append(steps.imported[node.id])
                self.parts.add(f"{module}: {node.id} is {steps.imported[node.id]}")
            for origin in origins:
                self._add_name(*origin)


@functools.cache
def code_digest(step: str) -> str:
    """A hash of the `UsedCode` of a step."""
    used = UsedCode(step)
    texts = sorted([*used.parts, *map(_text, used.files)])
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]
