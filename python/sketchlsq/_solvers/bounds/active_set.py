"""A small bounded problem, by SciPy's active-set methods.

They are Lawson and Hanson's NNLS, and Stark and Parker's BVLS. Their tolerances are absolute, so
the problem's columns and right-hand side have been scaled to about length 1.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._bridge import TRIANGLE_EPSILON, Rows, Settings
from ..._input.columns import Box
from ..._sources.memory import MemorySource
from ..._types import Array
from ..solve import solve_source

#: Stacked under a deficient problem, so that no solver follows its rounding errors far away.
_REGULARISER = 1e-8
#: A moderate size for a solution, and for the bounds that NNLS measures it from.
_NEAR = 1e3


class Small(NamedTuple):
    r: Array
    c: Array
    box: Box

    def solve(self, slope: float) -> Array:
        """The best solution found. One whose `violation` is within `slope` is optimal."""
        found = []
        for z in self._candidates():
            found.append(self._polished(z))
            # A long one may only be fitting rounding errors, so it is compared with a damped one.
            is_compared = len(found) > 1 or np.linalg.norm(z) < _NEAR
            if is_compared and not all(self._merit(each, slope)[0] for each in found):
                break
        return min(found, key=lambda z: self._merit(z, slope), default=np.clip(0.0, *self.box))

    def _merit(self, z: Array, slope: float) -> tuple[bool, float]:
        """Whether it is short of optimal, and its residual with an allowance for rounding."""
        residual = self.c - self.r @ z
        size, length = float(np.linalg.norm(residual)), float(np.linalg.norm(z))
        is_short = violation(self.r.T @ residual, z, self.box) > slope * (size + length)
        return is_short, size + TRIANGLE_EPSILON * length

    def _candidates(self) -> Iterator[Array]:
        (lower, upper), d = self.box, self.r.shape[1]
        # SciPy refuses equal bounds.
        moves = lower < upper
        z = np.where(moves, 0.0, lower)
        if not moves.any():
            return
        r, c, box = self.r[:, moves], self.c - self.r @ z, Box(lower[moves], upper[moves])
        is_finite = np.isfinite(box)
        suits_nnls = not is_finite.all(axis=0).any() and (np.abs(box)[is_finite] < _NEAR).all()

        for method in [_nnls] * bool(suits_nnls) + [_bvls]:
            for damped in (0, len(box.lower)):
                problem = (
                    np.vstack([r, _REGULARISER * np.eye(damped, r.shape[1])]),
                    np.pad(c, (0, damped)),
                )
                try:
                    with np.errstate(all="ignore"):
                        z[moves] = method(*problem, box, 30 * d + 100)
                except (RuntimeError, ValueError):
                    continue
                if np.isfinite(z).all():
                    yield np.clip(z, lower, upper)

    def _polished(self, z: Array) -> Array:
        """Solves again for the free entries, with the package's rank policy and refinement."""
        free = (self.box.lower < z) & (z < self.box.upper)
        rest = self.c - self.r[:, ~free] @ z[~free]
        polished = z.copy()
        source = MemorySource(Rows(self.r[:, free], rest[:, None]), TRIANGLE_EPSILON)
        polished[free] = solve_source(source, Settings(method="direct")).x[:, 0]
        is_better = self._merit(polished, np.inf)[1] <= self._merit(z, np.inf)[1] + TRIANGLE_EPSILON
        return polished if self.box.holds(polished) and is_better else z


def violation(descent: Array, x: Array, box: Box) -> float:
    """The largest entry of minus the gradient that no bound holds back: zero at the optimum."""
    is_held = ((x <= box.lower) & (descent < 0)) | ((x >= box.upper) & (descent > 0))
    return float(np.abs(descent[~is_held]).max(initial=0.0))


def _nnls(r: Array, c: Array, box: Box, most_steps: int) -> Array:
    # Importing it takes longer than most solves.
    from scipy.optimize import nnls

    # Measure each entry from its one bound. One with none is the difference of two.
    is_capped, is_free = np.isfinite(box.upper), ~np.isfinite(box).any(axis=0)
    start = np.where(is_capped, box.upper, np.where(is_free, 0.0, box.lower))
    signs = np.where(is_capped, -1.0, 1.0)
    steps, _ = nnls(np.hstack([r * signs, -r[:, is_free]]), c - r @ start, maxiter=most_steps)
    z = start + signs * steps[: len(start)]
    z[is_free] -= steps[len(start) :]
    return np.asarray(z)


def _bvls(r: Array, c: Array, box: Box, most_steps: int) -> Array:
    from scipy.optimize import lsq_linear

    found: Any = lsq_linear(r, c, (box.lower, box.upper), "bvls", tol=1e-15, max_iter=most_steps)
    sides = found.active_mask.astype(int) + 1
    return np.asarray(np.choose(sides, [box.lower, found.x, box.upper]))
