"""What both solver classes say about themselves, without loading an engine."""

from importlib.util import find_spec
from typing import Any

from ...core.version import __version__

VERSION = tuple(int(part) for part in __version__.split(".")[:3])


def missing_packages(method: Any) -> list[str]:
    needed = ["swiglpk", "highspy", "clarabel"]
    if method == "smooth" and find_spec("cyipopt") is None:
        needed.append("casadi")  # either brings Ipopt
    return [name for name in needed if find_spec(name) is None]
