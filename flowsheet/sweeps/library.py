"""Keep the names `units` and `examples` ours, beside a user's files of those names."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def library_first(folders: Iterable[str]) -> Iterator[None]:
    """Meanwhile those names import the library, with the modules in `folder/units` added to it."""
    finders = [_Library(folder) for folder in folders]
    sys.meta_path[:0] = finders
    try:
        yield
    finally:
        for finder in finders:
            sys.meta_path.remove(finder)


def folders_in_force() -> tuple[str, ...]:
    """What a worker needs to import as this process does. It inherits only `sys.path`."""
    return tuple(finder.folder for finder in sys.meta_path if isinstance(finder, _Library))


@dataclass(eq=False)
class _Library:
    folder: str

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [str(ROOT)]) if name in ("units", "examples") else None
        if spec and (places := spec.submodule_search_locations):
            # The library's modules import each other, so none of them may be displaced.
            places.insert(len(places) if name == "units" else 0, str(Path(self.folder, name)))
        return spec
