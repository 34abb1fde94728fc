"""Importing SciPy without the most of it.

Pyomo watches for that import, and then loads `scipy.stats` and all that it needs, which takes
longer than most solves. Pyomo still does so when it first uses SciPy itself.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _PlainFinder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, path, target) if name == "scipy" else None


def import_scipy() -> None:
    if "scipy" not in sys.modules:
        sys.meta_path.insert(0, finder := _PlainFinder())
        try:
            import_module("scipy")
        finally:
            sys.meta_path.remove(finder)
