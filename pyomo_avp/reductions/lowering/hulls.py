"""The convex hull of the graph of a family of terms: all that are functions of one expression e.

With weights λ on the graph's points, e = Σ λᵢ eᵢ, and each use of the family is Σ λᵢ f(eᵢ). An end
with no bound adds a ray. The disjuncts are the graph's convex stretches, outside which λ is zero.
The weight of the point nearest to zero is left out, as the slack of the row Σ λᵢ <= 1.

If e is zero where a switch y is off, then Σ λᵢ <= y, which is the perspective of the hull. If e
cannot be zero where y is on, the two are equal, and y takes the place of zero's disjunct.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Indices, Mask, Vector, entry_ranges, entry_rows, starts
from ...core.garbage import paused_collector
from ...core.rounding import hidden_error
from ...core.tolerances import EPSILON
from ...forms.piecewise.families import Families, Family, worked_out
from ...forms.piecewise.joint_graph import Graph, Use, disjuncts_of
from ...forms.piecewise.pieces import Unsuitable, added, folded, nearness, scaled, where_between
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.hidden_errors import range_errors, read_errors
from ..switches.curves import Switch, narrow_by_rows, switched_graph
from ..switches.literals import whether
from ..switches.off_states import OffStates
from .form_builder import FREE, NO_SOURCE, FormBuilder, Role

_MOST_FILL = 20  # entries for each piece of a use; many uses with kinks of their own take more
_MOST_USES = 12  # of a variable that its weights stand in for, as each use gets them all


@dataclass(frozen=True)
class _Hull:
    source: int  # whose linear part is e
    graph: Graph
    uses: list[int]  # the source of each
    anchor: int
    places: list[int]  # the point of each column
    disjuncts: list[list[tuple[int, int]]]  # the stretches of each
    switch: Switch | None

    def along(self, values: list[float], slopes: tuple[float, float]) -> list[float]:
        """A function's coefficient on each column."""
        ends = {-1: -slopes[0], len(values): slopes[1]}
        return [ends[i] if i in ends else values[i] - values[self.anchor] for i in self.places]

    def weights(self, e: float) -> list[float]:
        points = self.graph.points
        after = bisect_right(points, e)
        if 0 < after < len(points):
            share = (e - points[after - 1]) / (points[after] - points[after - 1])
            weights = {after - 1: 1 - share, after: share}
        else:
            weights = (
                {after - 1: 1.0, after: e - points[-1]} if after else {0: 1, -1: points[0] - e}
            )
        return [weights.get(place, 0.0) for place in self.places]


def _uses(builder: FormBuilder, families: Families, wanted: Mask) -> dict[int, dict[int, list]]:
    """For each family and each source outside it: the terms that it holds, with their factors."""
    matrix, terms, n = builder.sources.matrix, builder.program.terms, builder.program.n
    entries = np.flatnonzero(np.concatenate([np.zeros(n, dtype=bool), wanted])[matrix.indices])
    sources, term = entry_rows(matrix)[entries], matrix.indices[entries] - n
    inside = np.full(builder.sources.count, -1)
    inside[builder.first_argument : builder.first_expression] = families.of_term[terms.owner]
    found: dict[int, dict[int, list]] = defaultdict(lambda: defaultdict(list))
    columns = families.of_term[term], sources, term, matrix.data[entries]
    outside = inside[sources] != columns[0]
    for name, source, *part in zip(*(column[outside].tolist() for column in columns), strict=True):
        found[name][source].append(part)
    return found


def _hull(
    builder: FormBuilder, family: Family, held: dict[int, list], switch: Switch | None
) -> _Hull:
    """A row that holds nothing but the family only narrows its domain."""
    analysis, rows, start = builder.analysis, builder.program.rows, builder.sources.matrix.indptr
    uses, domains = {}, {}
    for source, parts in held.items():
        function = folded(added, [scaled(family.functions[term], factor) for term, factor in parts])
        if 0 < source <= rows.count and start[source + 1] - start[source] == len(parts):
            ends = float(rows.lower[source - 1]), float(rows.upper[source - 1])
            size = sum(abs(factor) * family.sizes[term] for term, factor in parts)
            error = builder.allowances.as_read[source]
            domains[source - 1] = where_between(function, *ends, error, size)
        else:
            uses[source] = Use(
                function, analysis.source_increasing[source], analysis.source_decreasing[source]
            )
    sizes = [len(use.function) for use in uses.values()]
    kinks = len({piece[0] for use in uses.values() for piece in use.function})
    if not held or len(uses) * kinks > _MOST_FILL * sum(sizes):
        raise Unsuitable
    graph, switch = switched_graph(list(uses.values()), list(domains.values()), switch)
    builder.pending[list(family.functions)] = False
    builder.drop_rows([*domains, *(switch.links if switch else ())])
    anchor = min(range(len(graph.points)), key=lambda i: abs(graph.points[i]))
    places = [i for i in range(graph.stretches[0][0], graph.stretches[-1][1] + 1) if i != anchor]
    disjuncts = disjuncts_of(graph, list(uses.values()))
    source = builder.first_argument + family.argument
    return _Hull(source, graph, list(uses), anchor, places, disjuncts, switch)


def _domains(builder: FormBuilder) -> list[Vector]:
    """The range of each argument's linear part, with room for what cancelled in working it out."""
    program, ranges = builder.program, builder.analysis.ranges
    matrix = program.terms.arguments.matrix
    rows, count = entry_rows(matrix), matrix.shape[0]
    of_terms = range_errors(program, ranges.low, ranges.high, read_errors(program)).entries
    carried, ends = abs(matrix) @ of_terms, []
    for way, parts in zip(
        (-1, 1), entry_ranges(matrix.data, matrix.indices, ranges.low, ranges.high), strict=True
    ):
        end = np.bincount(rows, parts, count)
        error = carried + 2 * EPSILON * np.bincount(rows, np.abs(parts), count)
        ends.append(end + way * np.where(error > nearness(end), error, 0.0))
    return ends


def _hulls(
    builder: FormBuilder, families: Families, wanted: Mask, off: OffStates | None
) -> Iterator[_Hull]:
    program, uses = builder.program, _uses(builder, families, wanted)
    low, high = _domains(builder)
    switches = narrow_by_rows(program, np.unique(families.of_term[wanted]), off, low, high)
    for family in worked_out(program, families, wanted, low, high):
        with suppress(Unsuitable):
            yield _hull(builder, family, uses[family.argument], switches.get(family.argument))


def _stretches(hulls: list[_Hull], columns: Indices, rows: Indices) -> Disjunctions:
    """Each weight is zero, and the row of the anchor's weight is full, but in its own stretches."""
    disjunct_start, listed = starts([len(hull.disjuncts) for hull in hulls]), []
    first_limits = starts([len(hull.places) + 1 for hull in hulls])
    for hull, disjunct, limit in zip(
        hulls, disjunct_start.tolist(), first_limits.tolist(), strict=False
    ):
        limit -= hull.graph.stretches[0][0]
        for number, stretch in enumerate(hull.disjuncts, disjunct):
            listed += [
                (limit + i, number) for first, last in stretch for i in range(first, last + 1)
            ]
    places = np.array([hull.anchor - hull.graph.stretches[0][0] for hull in hulls], dtype=np.intp)
    anchors = first_limits[:-1] + places
    is_anchor = np.isin(np.arange(first_limits[-1]), anchors)
    variable = np.empty(is_anchor.size, dtype=np.intp)
    variable[is_anchor], variable[~is_anchor] = ~rows, columns
    limits = np.arange(len(hulls)).repeat(np.diff(first_limits)), variable, 1.0 - 2 * is_anchor
    entries = np.array(listed).T
    stretches = Disjunctions(
        disjunct_start,
        *limits,
        0.0 - is_anchor,
        entries[0],
        entries[1],
        np.full(len(listed), np.inf),
    )
    is_off = np.zeros(is_anchor.size, dtype=bool)
    is_off[anchors] = [bool(hull.switch and hull.switch.is_apart) for hull in hulls]
    is_kept = np.ones(stretches.disjunct_count, dtype=bool)
    is_kept[entries[1][is_off[entries[0]]]] = False
    return stretches.kept(is_kept, ~is_off)


def _link_switches(
    builder: FormBuilder, hulls: list[_Hull], columns: Indices, item: Indices
) -> None:
    """Σ λᵢ + [off] <= 1"""
    switches = [hull.switch for hull in hulls if hull.switch]
    is_off = whether(np.array([switch.off for switch in switches]), builder.program.cost.size)
    upper, is_apart = 1 - is_off.constant, [switch.is_apart for switch in switches]
    rows = builder.add_rows(
        np.full(upper.size, NO_SOURCE), (np.where(is_apart, upper, -np.inf), upper)
    )
    builder.put_binaries(rows, is_off)
    has_switch = np.array([hull.switch is not None for hull in hulls])
    builder.put(
        rows[(np.cumsum(has_switch) - 1)[item[has_switch[item]]]], columns[has_switch[item]], 1
    )


def lower_hulls(
    builder: FormBuilder, families: Families, wanted: Mask, off: OffStates | None
) -> None:
    if wanted.any():
        with paused_collector:
            if hulls := list(_hulls(builder, families, wanted, off)):
                _add_hulls(builder, hulls)


def _add_hulls(builder: FormBuilder, hulls: list[_Hull]) -> None:
    builder.has_duals = False
    sources = np.array([hull.source for hull in hulls])
    expressions, counts = builder.sources.matrix[sources], [len(hull.places) for hull in hulls]
    rays = [{-1: hull.graph.rays[0], len(hull.graph.points): hull.graph.rays[1]} for hull in hulls]
    lengths = [
        of_hull.get(i, np.nan)
        for hull, of_hull in zip(hulls, rays, strict=True)
        for i in hull.places
    ]
    is_weight, item = np.isnan(lengths), np.arange(len(hulls)).repeat(counts)

    def meaning(w: Vector, _: Vector) -> Vector:
        values = (expressions @ w).tolist()
        return np.array([s for hull, e in zip(hulls, values, strict=True) for s in hull.weights(e)])

    columns = builder.add_columns(item.size, meaning, (0, np.where(is_weight, 1, lengths)))
    # A switch's row implies this one, which then serves only the disjuncts.
    is_implied = [bool(h.switch and len(h.disjuncts) <= 1 + h.switch.is_apart) for h in hulls]
    ends = np.where(is_implied, np.array(FREE)[:, None], [[0.0], [1.0]])
    rows = builder.add_rows(np.full(len(hulls), NO_SOURCE), ends)
    if any(hull.switch for hull in hulls):
        _link_switches(builder, hulls, columns, item)
    builder.put(rows[item[is_weight]], columns[is_weight], 1)
    builder.disjunctions.append(_stretches(hulls, columns, rows))

    anchors = np.array([hull.graph.points[hull.anchor] for hull in hulls])
    steps = np.array([step for hull in hulls for step in hull.along(hull.graph.points, (1, 1))])
    # A MILP solver's cuts look for a variable's bounds and rows.
    claimed = builder.claim(sources, anchors, 0 if builder.program.integer.any() else _MOST_USES)
    builder.equate(sources, claimed, anchors, item, columns, steps, role=Role.LIMIT)
    entries, levels = [], []
    for hull, first in zip(hulls, starts(counts).tolist(), strict=False):
        graph = hull.graph
        for source, values, slopes, error in zip(
            hull.uses, graph.values, graph.slopes, graph.errors, strict=True
        ):
            entries += [(source, j, a) for j, a in enumerate(hull.along(values, slopes), first)]
            anchor = values[hull.anchor]
            levels.append(
                (source, anchor, error + (anchor and max(hidden_error(v, -anchor) for v in values)))
            )
    where, which, values = np.array(entries).reshape(-1, 3).T
    builder.add_to_sources(where.astype(np.intp), columns[which.astype(np.intp)], values)
    where, values, errors = np.array(levels).reshape(-1, 3).T
    builder.allowances.add(where.astype(np.intp), errors)
    builder.add_constants(where.astype(np.intp), values)
