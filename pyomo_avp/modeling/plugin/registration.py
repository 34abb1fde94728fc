"""Registers the solvers and transformations with Pyomo. Their code loads when they are used."""

from importlib import import_module
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.transformation import Transformation

from ..solvers.contrib_solver import Sla, Smooth, register
from ..solvers.legacy_solver import LegacySla, LegacySmooth
from .tools import register_functions

register("avp_sla", "Absolute value programming, with a proof", Sla, LegacySla)
register("avp_smooth", "Absolute value programming by smoothing, on Ipopt", Smooth, LegacySmooth)
register_functions()


class _Transformation(Transformation):
    """`apply_to` returns the new block. Passing it back as `reverse` undoes the transformation."""

    MODULE: str

    def _apply_to(self, model: Any, reverse: Any = None, **options: Any) -> Any:
        from ..transform.record import apply_checked, undo

        if reverse is not None:
            return undo(model, reverse)
        return apply_checked(
            import_module(f"..transform.{self.MODULE}", __package__), model, options
        )


@pyo.TransformationFactory.register("avp.sla", doc="Rewrite abs() into SLA's linearised LP.")
class SlaTransformation(_Transformation):
    MODULE = "sla"


@pyo.TransformationFactory.register("avp.smooth", doc="Rewrite abs(e) into sqrt(e**2 + nu).")
class SmoothTransformation(_Transformation):
    MODULE = "smooth"


@pyo.TransformationFactory.register("avp.linearize", doc="Rewrite abs() exactly, as an LP or MILP.")
class LinearizeTransformation(_Transformation):
    MODULE = "linearize"
