"""Find an example or a user's file, and execute it."""

from __future__ import annotations

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from flowsheet.errors import ModelError, unknown_name
from flowsheet.sweeps.library import ROOT, library_first


def shipped() -> dict[str, Path]:
    """The examples by name. They are found by path, which no folder of the user's can hide."""
    return {path.stem: path for path in sorted((ROOT / "examples").glob("[!_]*.py"))}


def locate(target: str) -> Path:
    """The file that a name or a path stands for."""
    path, examples = Path(target), shipped()
    if target in examples:
        own = Path(f"{target}.py")
        if own.is_file() and own.resolve() != examples[target]:
            print(
                f"This is the example `{target}`. For your own file, give `{own}`.", file=sys.stderr
            )
        return examples[target]
    if not path.is_file():
        nearby = sorted(map(str, path.parent.glob("*.py")))
        raise unknown_name(target, [*examples, *nearby], "example or file")
    if path.suffix == ".ipynb":
        raise ModelError(f"`{target}` is a notebook. Export it as a Python file, and give that.")
    return path.resolve()


def parse(path: Path) -> ast.Module:
    """A file's syntax tree, read in the encoding that Python would read it in."""
    return ast.parse(path.read_bytes(), str(path))


def reached_names(path: Path) -> set[str]:
    """The names that a file's top level reads, itself or through its functions.

    A guard `if __name__ == "__main__"` counts as the name `__main__`.
    """
    body = parse(path).body
    unreached = {n.name: n for n in body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    waiting, names = [node for node in body if node not in unreached.values()], set()
    while waiting:
        for node in ast.walk(waiting.pop()):
            if isinstance(node, ast.Constant) and node.value == "__main__":
                names.add("__main__")
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
                names.add(node.id)
                if node.id in unreached:
                    waiting.append(unreached.pop(node.id))
    return names


@contextmanager
def executed(path: Path, name: str) -> Iterator[dict[str, Any]]:
    """The names that a file defines as the module `name`. Meanwhile it can import its siblings."""
    module = ModuleType(name)
    module.__file__ = str(path)
    search, arguments, displaced = sys.path[:], sys.argv, sys.modules.get(name)
    sys.path.insert(0, str(path.parent))
    sys.argv, sys.modules[name] = [str(path)], module
    try:
        with library_first([str(path.parent)]):
            exec(compile(parse(path), path, "exec", dont_inherit=True), vars(module))
            yield vars(module)
    except ImportError as error:
        if error.name == "units" and path.parent != ROOT and any(path.parent.glob("units*")):
            error.add_note("`units` is flowsheet's library. Give a module of yours another name.")
        raise
    finally:
        sys.path[:], sys.argv = search, arguments
        sys.modules.pop(name, None)
        if displaced:
            sys.modules[name] = displaced
