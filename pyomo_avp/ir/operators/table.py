"""Every operator in this folder, by its name and by its number."""

from collections.abc import Iterator
from importlib import import_module
from itertools import count
from pkgutil import iter_modules

from ..graph.operator import Kind, Operator
from .functions import SMOOTH_FUNCTIONS, SmoothFunction


def _subclasses(base: type[Operator]) -> Iterator[type[Operator]]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _found() -> dict[str | int, Operator]:
    for module in iter_modules(import_module(__package__).__path__):
        import_module(f"{__package__}.{module.name}")
    named = [subclass() for subclass in _subclasses(Operator) if "name" in vars(subclass)]
    named += map(SmoothFunction, SMOOTH_FUNCTIONS)
    table, numbers = dict[str | int, Operator](), count(len(Kind))
    for operator in sorted(named, key=lambda operator: operator.name):
        operator.kind = next(numbers) if operator.kind < 0 else operator.kind
        table[operator.name] = table[operator.kind] = operator
    return table


OPERATORS = _found()
