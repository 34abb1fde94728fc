"""A smooth program as an NLP, with CasADi's exact sparse derivatives."""

from typing import Any

import casadi
import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Sparse, Vector, stack_rows
from ...core.clock import Clock
from ...ir.graph.expression_nodes import Op
from ...ir.programs.nonlinear import NonlinearProgram
from ...ir.programs.terms import Affine

_NAMES = {Op.PRODUCT: "times", Op.QUOTIENT: "rdivide"}  # the others are CasADi's too


def _constant(matrix: Sparse) -> Any:
    matrix = sp.csc_array(matrix)
    matrix.sort_indices()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return casadi.SX(casadi.DM(pattern, matrix.data.tolist()))


def _in_use(matrix: Sparse, w: Any) -> tuple[Any, Any]:
    """The two factors of `matrix @ w`, without the columns that are empty."""
    used, columns = np.unique(matrix.indices, return_inverse=True)
    narrow = sp.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], used.size))
    return _constant(narrow), w[used.tolist(), 0] if used.size else casadi.SX(0, 1)


def _symbolic(expressions: Affine, w: Any) -> Any:
    moving = casadi.mtimes(*_in_use(expressions.matrix, w))
    return casadi.densify(moving + casadi.DM(expressions.constant.tolist()))


class _Function:
    """Arrays in, and the entries of one matrix out. It can be pickled."""

    def __init__(self, function: Any) -> None:
        self._function, self._size = function, function.nnz_out(0)
        self._buffer, self._run = function.buffer()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Function, (self._function,)

    def __call__(self, *arguments: Vector) -> Vector:
        result, given = np.empty(self._size), [np.array(part, dtype=float) for part in arguments]
        for number, part in enumerate(given):
            self._buffer.set_arg(number, part.data)
        self._buffer.set_res(0, result.data)
        self._run()
        return result


def _compiled(inputs: list[Any], output: Any) -> tuple[_Function, Indices, Indices]:
    rows, columns = (np.array(part, dtype=np.intp) for part in output.sparsity().get_triplet())
    return _Function(casadi.Function("f", inputs, [output])), rows, columns


class ProgramNlp:
    """The cost and then each row, times its weight. The bounds and the weights may be changed.

    All of them are sums of terms, and it is the terms that are differentiated. A long sum would
    otherwise cost a sweep for each variable.
    """

    def __init__(self, program: NonlinearProgram, clock: Clock) -> None:
        n, rows = program.n, program.rows
        self.lower, self.upper = program.lower, program.upper
        self.row_lower, self.row_upper = rows.lower, rows.upper
        self.weights = np.ones(1 + rows.count)
        x, multipliers = casadi.SX.sym("x", n), casadi.SX.sym("y", 1 + rows.count)
        w = casadi.vertcat(x, casadi.SX.zeros(program.width - n, 1))
        for level in program.terms.levels:
            for group in level.groups:
                places, name = level.arguments.start + group.arguments, group.operator.name
                arguments = [_symbolic(program.terms.arguments.selected(row), w) for row in places]
                w[group.columns.tolist(), 0] = getattr(casadi, _NAMES.get(name, name))(*arguments)
            clock.check()
        sums = stack_rows([program.cost.matrix, rows.matrix]).copy()
        linear = _constant(sums[:, :n])
        sums.data[sums.indices < n] = 0
        sums.eliminate_zeros()
        factors, nodes = _in_use(sums, w)
        curved = casadi.mtimes(factors, nodes)
        self._values = _compiled([x], casadi.densify(casadi.mtimes(linear, x) + curved))[0]
        slopes = linear + casadi.mtimes(factors, casadi.jacobian(nodes, x))
        self._gradient = _compiled([x], casadi.densify(slopes[0, :]))[0]
        self._jacobian, *self._entries = _compiled([x], slopes[1:, :])
        clock.check()
        curvature = casadi.tril(casadi.hessian(casadi.dot(multipliers, curved), x)[0])
        self._hessian, *self._triangle = _compiled([x, multipliers], curvature)

    def _is_fixed(self, columns: Indices | slice) -> Vector:
        """Ipopt has no use for these derivatives, and at a kink they may be infinite."""
        return self.lower[columns] == self.upper[columns]

    def objective(self, x: Vector) -> float:
        return self.weights[0] * self._values(x)[0]

    def gradient(self, x: Vector) -> Vector:
        return np.where(self._is_fixed(slice(None)), 0.0, self.weights[0] * self._gradient(x))

    def constraints(self, x: Vector) -> Vector:
        return (self.weights * self._values(x))[1:]

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._entries[0], self._entries[1]

    def jacobian(self, x: Vector) -> Vector:
        rows, columns = self._entries
        return np.where(self._is_fixed(columns), 0.0, self.weights[1 + rows] * self._jacobian(x))

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._triangle[0], self._triangle[1]

    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector:
        entries = self._hessian(x, self.weights * np.append(factor, multipliers))
        return np.where(np.logical_or(*map(self._is_fixed, self._triangle)), 0.0, entries)

    def prices(self, x: Vector, multipliers: Vector) -> tuple[Vector, Vector]:
        """The rate of the unweighted cost in each row's bound, and in each variable's."""
        duals = -multipliers * self.weights[1:] / self.weights[0]
        rows, columns = self._entries
        used = np.where(duals[rows] == 0, 0.0, duals[rows] * self._jacobian(x))
        return duals, self._gradient(x) - np.bincount(columns, used, x.size)
