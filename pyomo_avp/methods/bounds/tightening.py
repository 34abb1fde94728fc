"""For nested terms, whose intervals widen with each layer: the envelopes again, on LP bounds."""

from dataclasses import replace

import numpy as np

from ...core.arrays import entry_rows
from ...engines.checked import WorkCounter
from ...forms.piecewise.families import families_of
from ...ir.programs.convexity import analyse
from ...ir.programs.program import Program
from ...reductions.presolve.passes import with_envelopes
from ..search.worker import MILLISECOND, Routine, Steps, solving
from .by_lps import limited_by_lps

_MOST_LIMITS = 600
_PASSES = 2  # the second has the first one's envelopes
_DELAY = 40 * MILLISECOND


def _has_layers(program: Program) -> bool:
    """Whether a nonconvex term holds terms of other expressions, as in a neural network."""
    terms, matrix = program.terms, program.terms.arguments.matrix
    holders = entry_rows(matrix)[matrix.indices >= program.n]
    if not holders.size:
        return False
    holders = holders[~families_of(program).nests[holders]]
    return bool(analyse(program).nonconvex[terms.owner[holders]].any())


class Tightening(Routine):
    name = "bounds"

    @property
    def delay(self) -> float:
        return _DELAY

    @property
    def least_share(self) -> float:
        return 0.6

    def steps(self) -> Steps[None]:
        search, form, bare = self.search, self.search.base, self.search.presolved
        if form.is_curved or form.disjunctions.owner.size > _MOST_LIMITS:
            return
        if not _has_layers(form.program):
            return
        size, nothing = bare.lp.all_lower.size, np.zeros(form.lp.width)
        for _ in range(_PASSES):
            lp = search.open(form.lp.with_cost(nothing), many_solves=True, counter=WorkCounter())
            form = yield from limited_by_lps(form, lp, 0.0)
            lower, upper = form.known_lower[:size], form.known_upper[:size]
            form = with_envelopes(replace(bare, known_lower=lower, known_upper=upper))
        verdict = yield solving(search.open(form.lp, many_solves=True, counter=WorkCounter()))
        search.raise_bound(verdict.bound, "bounds by LPs")
        search.offer_form(form, verdict.z, verdict.bound)
