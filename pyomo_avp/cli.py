"""`pyomo-avp solve FILE.dat` and `warm-up`. Exit 0 with a solution, 1 without, 2 for bad input."""

import argparse
import json
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from .core.errors import AvpError, OptionError, suggestion
from .core.options import OPTION_FIELDS, parse_options
from .core.result import Result
from .core.status import Status
from .core.version import __version__
from .dat.reader import read_dat
from .driver.services.standard_form import solve
from .kernel.build.runtime import warm_up

_SHOWN_VALUES = 50
_FLAGS = {name: o for name, o in OPTION_FIELDS.items() if name not in ("callback", "solutions")}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pyomo-avp", description="Absolute value programming.")
    parser.add_argument("--version", action="version", version=f"pyomo-avp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("warm-up", help="compile the kernel now, and not during a first hard solve")
    command = commands.add_parser(
        "solve",
        help="solve a problem in standard form",
        epilog="Exit status: 0 with a solution, 1 without, 2 for bad input.",
        allow_abbrev=False,
    )
    command.add_argument("file", metavar="FILE.dat")
    command.add_argument("--json", action="store_true", help="print the whole result as JSON")
    command.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="log to standard error (default: when that is a terminal)",
    )
    for name, option in _FLAGS.items():
        default = "" if option.default is None else f" (default: {option.default})"
        flags = dict.fromkeys([_flag(name), f"--{name}"])
        command.add_argument(*flags, metavar="VALUE", help=option.metadata["meaning"] + default)
    return parser


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_text(result: Result) -> str:
    lines = [f"status     {result.status}", f"           {result.message}"]
    for name, value in (("objective", result.objective), ("bound", result.bound)):
        if value is not None and math.isfinite(value):
            lines.append(f"{name:<11}{value:.10g}")
    if result.x is not None:
        lines += [f"{f'x[{j}]':<10} {x:.10g}" for j, x in enumerate(result.x[:_SHOWN_VALUES], 1)]
        if result.x.size > _SHOWN_VALUES:
            lines.append(f"... and {result.x.size - _SHOWN_VALUES} more; --json prints them all")
    return "\n".join(lines)


def _warm_up() -> int:
    try:
        print("The kernel was compiled already." if warm_up() else "The kernel is compiled.")
    except AvpError as error:
        print(f"pyomo-avp: error: {error}", file=sys.stderr)
        return 2
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    arguments, unknown = _parser().parse_known_args(argv)
    if arguments.command == "warm-up":
        _parser().parse_args(argv)
        return _warm_up()
    options = {name: getattr(arguments, name) for name in _FLAGS}
    progress = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    try:
        if unknown:
            known = [*map(_flag, _FLAGS), "--json", "--progress"]
            hint = suggestion(unknown[0].split("=")[0], known)
            raise OptionError(f"Unknown argument {unknown[0]!r}. {hint}")
        parse_options(options)
        result = solve(read_dat(arguments.file), tee=progress and sys.stderr, **options)
    except AvpError as error:
        print(f"pyomo-avp: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("pyomo-avp: interrupted", file=sys.stderr)
        return 1
    try:
        if arguments.json:
            print(json.dumps({f.name: _as_json(getattr(result, f.name)) for f in fields(result)}))
        else:
            print(_as_text(result))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0 if result.status in (Status.OPTIMAL, Status.FEASIBLE) else 1
