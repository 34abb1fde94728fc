"""Array types, and the conversion of what users pass into them."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import ProblemError
from .tolerances import CANCELLED, ROUNDING

Vector: TypeAlias = NDArray[Any]  # of floats
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array
Matrix: TypeAlias = Any  # a two-dimensional NumPy array, or a Sparse


def _floats(name: str, value: Any) -> Vector:
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if np.ma.is_masked(value):
            raise TypeError("it has masked entries")
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as cause:
        raise ProblemError(f"{name} must be an array of real numbers: {cause}.") from None


def _refuse_entry(name: str, position: Any, value: float) -> ProblemError:
    where = ", ".join(str(int(index)) for index in position)
    return ProblemError(f"{name}[{where}] is {value}. Replace it with a finite number.")


def as_vector(name: str, value: Any, infinity: float = 0.0) -> Vector:
    """A finite copy with one dimension. A bound may also hold its own `infinity`."""
    vector = _floats(name, value.toarray() if sp.issparse(value) else value)
    if vector.ndim > 2 or (vector.ndim == 2 and 1 not in vector.shape):
        raise ProblemError(f"{name} must be a vector, but has shape {vector.shape}.")
    vector = vector.ravel()
    bad = np.flatnonzero(~np.isfinite(vector) & (vector != infinity))
    if bad.size:
        raise _refuse_entry(name, bad[:1], vector[bad[0]])
    return vector


def as_matrix(name: str, value: Any) -> Matrix:
    """A finite copy with two dimensions, dense or sparse as it came."""
    sparse = sp.issparse(value)
    matrix = value if sparse else _floats(name, value)
    if matrix.ndim != 2:
        raise ProblemError(
            f"{name} must be a matrix, but has shape {matrix.shape}. Write one row as [[1, 2]]."
        )
    if sparse:
        matrix = sp.csr_array(matrix, copy=True)
        matrix.data = _floats(name, matrix.data)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if not np.isfinite(matrix.data if sparse else matrix).all():
        entries = sp.coo_array(matrix)
        bad = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise _refuse_entry(name, (entries.row[bad], entries.col[bad]), entries.data[bad])
    return matrix


def as_dense(matrix: Matrix) -> Vector:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def as_sparse(matrix: Matrix) -> Sparse:
    if sp.issparse(matrix):
        return matrix.tocsr()
    # Several times quicker than SciPy's route through coordinates.
    present = matrix != 0
    start = starts(present.sum(axis=1))
    return sp.csr_array((matrix[present], present.nonzero()[1], start), shape=matrix.shape)


def entry_rows(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return owners(matrix.indptr)


def within(values: Vector, lower: Vector, upper: Vector) -> Vector:
    """As `np.clip`, at a third of its cost on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)


def owners(start: Indices) -> Indices:
    """The group of each item, where group j has the items `start[j]:start[j + 1]`."""
    return np.repeat(np.arange(start.size - 1), start[1:] - start[:-1])


def starts(counts: Any) -> Indices:
    """The inverse view: where each group of these sizes starts, and then where the last ends."""
    result = np.zeros(len(counts) + 1, dtype=np.intp)
    np.cumsum(counts, out=result[1:])
    return result


def members(start: Indices, groups: Indices) -> Indices:
    """All the items of these groups."""
    counts = start[groups + 1] - start[groups]
    ends = np.cumsum(counts)
    return np.repeat(start[groups + 1] - ends, counts) + np.arange(counts.sum())


def group_largest(groups: Indices, values: Vector, count: int) -> Vector:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, groups, values)
    return largest


def first_of_each(keys: Indices) -> Indices:
    """The position at which each distinct key first stands, in order of position."""
    return np.sort(np.unique(keys, return_index=True)[1])


def entry_ranges(
    values: Vector, columns: Indices, lower: Vector, upper: Vector
) -> tuple[Vector, Vector]:
    """The least and the most that each nonzero entry adds to its row, within the bounds."""
    rising, low, high = values > 0, lower[columns], upper[columns]
    return values * np.where(rising, low, high), values * np.where(rising, high, low)


def with_values(matrix: Sparse, values: Vector) -> Sparse:
    """A matrix with the same stored positions and other values.

    It shares no array: SciPy sorts a matrix in place, even for `abs`, and would scramble the other.
    """
    return type(matrix)((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def with_entries(matrix: Sparse, kept: Mask) -> Sparse:
    """A matrix of the same shape that stores only the entries marked in `kept`."""
    part = with_values(matrix, matrix.data * kept)
    part.eliminate_zeros()
    return part


def widened(matrix: Sparse, width: int) -> Sparse:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def identity(size: int) -> Sparse:
    steps = np.arange(size + 1)
    return sp.csr_array((np.ones(size), steps[:-1], steps), (size, size))


def clean_product(left: Matrix, right: Sparse) -> Matrix:
    """`left @ right`, with zero where the terms cancel to their own rounding.

    Such dust would pass for a slope, and give a bounded problem a ray.
    """
    if not sp.issparse(left):
        product = left @ right
        return np.where(np.abs(product) > CANCELLED * (np.abs(left) @ abs(right)), product, 0.0)
    product = (left @ right).tocsr()
    values = np.abs(product.data)
    if values.min(initial=np.inf) < ROUNDING * _largest(left) * _largest(right):
        product = product.multiply(abs(product) > CANCELLED * (abs(left) @ abs(right))).tocsr()
        product.eliminate_zeros()
    return product


def _largest(matrix: Sparse) -> float:
    return np.abs(matrix.data).max(initial=0.0)


def stack_rows(matrices: list[Sparse]) -> Sparse:
    filled = [matrix for matrix in matrices if matrix.shape[0]] or matrices[:1]
    if len(filled) == 1:
        return filled[0]
    # Half the time of SciPy's vstack on small blocks, where its checks dominate.
    start = starts(np.concatenate([np.diff(matrix.indptr) for matrix in filled]))
    values, columns = (
        np.concatenate([getattr(m, part) for m in filled]) for part in ("data", "indices")
    )
    return sp.csr_array((values, columns, start), shape=(start.size - 1, filled[0].shape[1]))
