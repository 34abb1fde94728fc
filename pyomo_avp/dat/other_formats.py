"""Names the format of a file that is no `.dat` file, if it is one that other solvers read."""

import re
from pathlib import Path

from ..core.errors import DatError

# By suffix: the name, and how such a file begins.
_FORMATS = {
    ".mps": ("MPS", rb"(\*.*\n|[ \r]*\n)*(NAME|ROWS|OBJSENSE)\b"),
    ".lp": ("LP", rb"(?i)(\\.*\n|[ \r]*\n)* *(min|max)(imi[sz]e|imum)?\b"),
    ".nl": ("AMPL's NL", rb"[gb]\d+ +\d"),
}
_HEAD = 200  # bytes


def refuse_other_format(path: Path) -> None:
    """For a file that could not be parsed."""
    try:
        if not path.is_file():  # a pipe cannot be read twice
            return
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except (OSError, ValueError):
        return
    for suffix, (name, beginning) in _FORMATS.items():
        if path.name.lower().removesuffix(".gz").endswith(suffix) or re.match(beginning, head):
            raise DatError(
                f"{path}: this is in {name} format, and only the standard form in a .dat file is "
                'read. For any other model, write it in Pyomo and use SolverFactory("avp_sla").'
            ) from None
