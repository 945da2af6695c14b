"""Least squares within bounds: solved on the QR triangle of [A b], and checked on A."""

import numpy as np

from ... import _bridge
from ..._bridge import Evidence, Policy, Precision, Read, Request, Residual, Settings, Solved
from ..._errors import ArgumentError, ArgumentTypeError
from ..._input.columns import Box
from ..._input.problem import Design, Target
from ..._linalg.norms import column_norms, nonzero
from ..._report import logger
from ..._sources.base import epsilon_of
from ..._threads import get_num_threads
from ..._types import Array
from ..finish import finished
from ..passes import OpenProblem, require_room
from ..result import LstsqResult
from ..verdict import Measured, Tolerances, rounded
from .active_set import Small, violation

#: ‖D⁻¹g‖∞ ÷ (‖r‖ + ‖D·x‖) up to which the gradient is rounding error.
_SLOPE = 2e-13


def _check(design: Design, target: Target, settings: Settings) -> None:
    if "c" in (design.dtype.kind, target.dtype.kind):
        raise ArgumentTypeError("bounds", "need real a and b, not complex ones")
    conflicts = {
        f"method {settings.method!r}": settings.method in ("sketch", "precondition"),
        "sketch": settings.sketch is not None or settings.operator is not None,
        "sketch_size": settings.sketch_size is not None,
        "rcond": settings.rcond is not None,
    }
    for name, is_given in conflicts.items():
        if is_given:
            raise ArgumentError(
                "bounds", f"do not combine with {name}: they are solved for exactly"
            )
    require_room(design.shape, "a solve with bounds", is_square=True)


class _Scaled:
    """The penalised problem, with the columns of [A b] brought near unit norm by powers of two."""

    def __init__(self, triangle: Array, design: Design, settings: Settings, box: Box) -> None:
        self.d = d = design.shape[1] + design.intercept
        roots = np.sqrt(np.full(d, settings.ridge) if settings.ridges is None else settings.ridges)
        roots[design.shape[1] :] = 0
        rows = np.vstack(
            [np.eye(d, triangle.shape[1])[roots > 0] * roots[roots > 0, None], triangle]
        )
        lengths = column_norms(rows)
        # Bounds far from zero can make A·x much longer than b.
        sizes = np.r_[
            lengths[:d], np.maximum(lengths[d:], column_norms(lengths[:d] * np.clip(0, *box)))
        ]
        self._exponents = np.clip(np.frexp(nonzero(sizes))[1], -1000, 1000)
        self._is_present = lengths[:d, None] > 0
        self.rows, self._roots = (
            np.ldexp(rows, -self._exponents),
            np.ldexp(roots, -self._exponents[:d]),
        )
        #: The powers of two that take x to these units.
        self.shifts = self._exponents[:d, None] - self._exponents[d:]

    def truncate(self, rank: int) -> None:
        """Takes out of A the directions beyond its rank, which hold only rounding."""
        r, order = _bridge.pivoted_qr(self.rows, self.d, 0.0, get_num_threads())
        r[rank:, : self.d] = 0
        r[:, order] = r[:, : self.d].copy()
        self.rows = r

    def measure(self, opened: OpenProblem, z: Array) -> tuple[Array, Measured]:
        """Minus half the objective's gradient, and the residuals, from A itself."""
        d, scales = self.d, list(np.ldexp(1.0, -self._exponents))
        residual = Residual.Compensated if z.shape[1] <= 4 else Residual.Plain
        sums = opened.run(Read(Request.Gradient(z, residual), scales))
        penalties = self._roots[:, None] * z
        descent = (
            sums[:d]
            + (sums[d + 1 :] if len(sums) > d + 1 else 0)
            - self._roots[:, None] * penalties
        )
        return descent, Measured(
            z,
            np.hypot(np.sqrt(sums[d]), column_norms(penalties)),
            column_norms(z * self._is_present),
        )

    def unscaled(self, residuals: Array) -> Array:
        return np.asarray(np.ldexp(residuals, self._exponents[self.d :]))


def _rounded_within(x: Array, box: Box, precision: Precision) -> Array:
    if precision == Precision.Double:
        return x
    held, lower, upper = rounded(x, precision), box.lower[:, None], box.upper[:, None]
    with np.errstate(over="ignore"):
        single = held.astype(np.float32)
    inward = np.nextafter(single, np.where(held < lower, np.inf, -np.inf).astype(np.float32))
    helps = ((held < lower) | (held > upper)) & (lower <= inward) & (inward <= upper)
    return np.where(helps, inward, held)


def solve_bounded(
    design: Design, target: Target, settings: Settings, box: Box, progress: bool = False
) -> LstsqResult:
    _check(design, target, settings)
    with OpenProblem(design, target, progress) as opened:
        settings = opened.layout.real_settings(settings)._replace(eps=None)
        triangle, solved = opened.solved(settings)
        if not all(map(box.holds, solved.x.T)):
            logger.info("some bounds are met, so an active-set method solves the small problem")
            _bound(
                opened,
                _Scaled(triangle, design, settings, box),
                solved,
                box,
                design,
                settings.precision,
            )
    return finished(opened.layout.restored(solved), opened.layout.dtype, design.shape)


def _bound(
    opened: OpenProblem,
    scaled: _Scaled,
    solved: Solved,
    box: Box,
    design: Design,
    precision: Precision,
) -> None:
    """Amends `solved`, the solution without bounds."""
    d, slope = scaled.d, _SLOPE
    if solved.rank != d:
        scaled.truncate(solved.rank or 0)
        slope += 4 * Policy(epsilon_of(design.dtype), design.shape[0]).cutoff

    # 1. The small problem, for each right-hand side.
    with np.errstate(over="ignore"):
        boxes = [Box(*np.ldexp(box, shift)) for shift in scaled.shifts.T]
    z = np.ldexp(solved.x, scaled.shifts)
    for j, own in enumerate(boxes):
        if not own.holds(z[:, j]):
            z[:, j] = Small(scaled.rows[:, :d], scaled.rows[:, d + j], own).solve(slope)

    # 2. The optimality conditions, on A.
    descent, best = scaled.measure(opened, z)
    most = 8 * slope * (best.residuals + best.scaled_norms)
    is_optimal = all(
        violation(descent[:, j], z[:, j], own) <= most[j] for j, own in enumerate(boxes)
    )

    # 3. Round, and report on what is returned.
    x = np.clip(np.ldexp(z, -scaled.shifts), box.lower[:, None], box.upper[:, None])
    solved.x = _rounded_within(x, box, precision)
    held = np.ldexp(solved.x.astype(np.float64), scaled.shifts)
    fit = best if np.array_equal(held, z) else scaled.measure(opened, held)[1]
    tolerances = Tolerances(precision, column_norms(scaled.rows[:, d:]))
    solved.residual_norms, solved.backward_error = scaled.unscaled(fit.residuals), None
    evidence = Evidence.BackwardStable() if is_optimal else Evidence.Unknown()
    tolerances.certify(solved, evidence, fit, best.residuals)
