"""Finds the entries of a sparse matrix from far fewer products than it has columns.

If x is zero outside a set of columns, (A·x)ᵢ is exactly zero unless row i has an entry in that set.
So m products, one for each of m colours, test every row against m sets at once.

1. The columns start in m groups. Each row keeps the groups that it may touch. Every round halves
   the groups, colours them at random, and drops those whose colour gave zero in that row.
2. Once the groups are single columns, an entry that is alone in its row with its colour is read off
   from a product with ones (Curtis, Powell and Reid, 1974).

With m a few times the length of a row, that takes O(m·log(entries)) products. A few long rows are
read from the transpose.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .. import _bridge
from .._types import Array

#: From a vector to its product with the matrix.
Product = Callable[[Array], Array]

_COLOURS = 12, 24, 48, 96, 192
#: A row is long if this fraction of the colours hit it. From a half, false groups would multiply.
_LONG = 0.4


def sparse_entries(
    shape: tuple[int, ...], times: Product, transpose_times: Product, epsilon: float
) -> sparse.csr_array | None:
    """The matrix, or None if its rows and columns are both long. `epsilon` is a product's error."""
    rng = np.random.default_rng(0)
    for colours in (m for m in _COLOURS if m <= min(shape) / 4):
        for is_transposed in False, True:
            step = -1 if is_transposed else 1
            products = (times, transpose_times)[::step]
            found = _Search(shape[::step], products[0], products[1], colours, rng).matrix()
            if found is not None:
                found = sparse.csr_array(found.T) if is_transposed else found
                return found if _agrees(found, times, epsilon, rng) else None
    return None


def _agrees(a: sparse.csr_array, times: Product, epsilon: float, rng: np.random.Generator) -> bool:
    x = rng.standard_normal(a.shape[1])
    return bool((abs(times(x) - a @ x) <= 1e3 * epsilon * (abs(a) @ abs(x))).all())


class _Search:
    def __init__(
        self,
        shape: tuple[int, ...],
        times: Product,
        transpose_times: Product,
        colours: int,
        rng: np.random.Generator,
    ) -> None:
        (self._n, self._d), self._m, self._rng = shape, colours, rng
        self._times, self._transpose_times = times, transpose_times
        #: Column j is in group `places[j] >> shift`. A random order keeps neighbours apart.
        self._places = rng.permutation(self._d)
        self._is_long = np.zeros(self._n, bool)

    def matrix(self) -> sparse.csr_array | None:
        _bridge.ensure_available(40.0 * self._n * self._m)
        pattern = self._pattern()
        if pattern is None:
            return None
        rows, columns, values = self._values(*pattern)
        parts = [(rows, columns, values)]
        for i in np.flatnonzero(self._is_long).tolist():
            row = self._transpose_times(np.eye(1, self._n, i)[0])
            (columns,) = np.nonzero(row)
            parts.append((np.full(len(columns), i), columns, row[columns]))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self._n, self._d))

    def _hits(self, colour_of: Array) -> Array:
        """For each colour, whether each row has an entry of that colour."""
        x = self._rng.uniform(1, 2, self._d)
        return np.array([self._times(x * (colour_of == c)) != 0 for c in range(self._m)])

    def _pattern(self) -> tuple[Array, Array] | None:
        """The rows and columns of a superset of the entries that are not in long rows."""
        n, m = self._n, self._m
        shift = int((self._d - 1) // m).bit_length()
        hits = self._hits(self._places * m // self._d)
        self._is_long = hits.sum(axis=0) > _LONG * m
        if self._is_long.sum() > 4 * m:
            return None
        groups, rows = np.nonzero(hits & ~self._is_long)
        # Those m groups were of equal size. Each gets a range of 2^shift numbers.
        first = -(-np.arange(m) * self._d // m)
        owners = self._places * m // self._d
        numbers = (owners << shift) + self._places - first[owners]

        for level in reversed(range(shift)):
            # The two halves of a group never share a colour.
            colours = self._rng.integers(m, size=(m << (shift - level - 1), 2))
            colours[:, 1] = (colours[:, 0] + 1 + colours[:, 1] % (m - 1)) % m
            colours = colours.ravel()
            hits = self._hits(colours[numbers >> level]).ravel()
            rows, groups = (
                np.concatenate([rows, rows]),
                np.concatenate([2 * groups, 2 * groups + 1]),
            )
            (kept,) = np.nonzero(hits[colours[groups] * n + rows])
            rows, groups = rows[kept], groups[kept]
            if (counts := np.bincount(rows, minlength=n)).max() > m:
                self._is_long |= counts > m
                rows, groups = rows[counts[rows] <= m], groups[counts[rows] <= m]
            if self._is_long.sum() > 8 * m:
                return None

        column_of = np.full(m << shift, -1)
        column_of[numbers] = np.arange(self._d)
        columns = column_of[groups]
        return rows[columns >= 0], columns[columns >= 0]

    def _values(self, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The entries at these places that are not zero. The last few rows are marked as long."""
        n, m, found = self._n, self._m, []
        is_known = np.zeros(len(rows), bool)
        while len(rows):
            colour_of = self._rng.integers(m, size=self._d)
            images = np.concatenate([self._times(1.0 * (colour_of == c)) for c in range(m)])
            cells = colour_of[columns] * n + rows
            is_new = ~is_known & (np.bincount(cells, minlength=n * m)[cells] == 1)
            values = images[cells]
            is_zero = is_new & (values == 0)
            found.append([each[is_new & ~is_zero] for each in (rows, columns, values)])
            is_known |= is_new

            is_open = np.bincount(rows[~is_known], minlength=n) > 0
            if is_open.sum() <= m:
                self._is_long |= is_open
                break
            kept = is_open[rows] & ~is_zero
            rows, columns, is_known = rows[kept], columns[kept], is_known[kept]

        found.append([rows[:0], columns[:0], np.zeros(0)])
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        kept = ~self._is_long[rows]
        return rows[kept], columns[kept], values[kept]
