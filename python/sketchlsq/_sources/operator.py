"""A matrix that is known only by its products."""

import numpy as np

from .._bridge import Read, Request, Residual, Weighting, check_weights
from .._input.checks import require_finite
from .._input.problem import Design, Target
from .._linalg.complex import embed_rhs, join_halves
from .._linalg.lazy import lazy
from .._linalg.norms import column_norms
from .._types import Array
from .base import Source

#: Random vectors for the column norms, which they give to within about a third.
_PROBES = 16
#: The products with A after which iteration has cost about as much as finding its entries would.
_MOST_PRODUCTS = 200


class SlowIteration(Exception):
    """Ends a solve that would go better on the operator's entries, which have been found."""


class OperatorSource(Source):
    #: Whether it may raise `SlowIteration`.
    may_stop = False
    _products = 0

    def __init__(self, design: Design, target: Target) -> None:
        super().__init__(design, target)
        self._a, weights = design.a, design.weights
        self.profile = self.profile._replace(epsilon=self._a.epsilon, is_matrix_free=True)
        if weights is not None:
            check_weights(weights, 0)
        require_finite(target.b, "b", None if weights is None else weights == 0)
        self._roots, self._b = None, self.layout.real_rhs(target.b).astype(float)
        if weights is not None:
            self._roots = np.repeat(np.sqrt(weights), self.layout.growth)[:, None]
            self._b = self._roots * np.where(self._roots > 0, self._b, 0)

    def _times(self, x: Array, roots: Array | None) -> Array:
        is_complex = self.layout.growth > 1
        image = embed_rhs(self._a.times(join_halves(x, 0))) if is_complex else self._a.times(x)
        return np.asarray(image if roots is None else roots * image)

    def _transpose_times(self, r: Array, roots: Array | None) -> Array:
        r = r if roots is None else roots * r
        if self.layout.growth == 1:
            return np.asarray(self._a.adjoint_times(r))
        pulled = self._a.adjoint_times(r[0::2] + 1j * r[1::2])
        return np.vstack([pulled.real, pulled.imag])

    @lazy
    def _column_norms(self) -> Array:
        return self._estimated_norms(self._roots)

    def _estimated_norms(self, roots: Array | None) -> Array:
        """Hutchinson's estimate. Its noise would slow iteration, so like ones are made equal."""
        rng = np.random.default_rng(0)
        probes = (rng.standard_normal((self.profile.rows, 1)) for _ in range(_PROBES))
        images = np.hstack([self._transpose_times(probe, roots) for probe in probes])
        norms = column_norms(images.T) / _PROBES**0.5
        usual = np.median(norms[norms > 0]) if norms.any() else 0.0
        return np.where((norms > usual / 2.5) & (norms < 2 * usual), usual, norms)

    def answer(self, read: Read) -> Array:
        d, request = self.profile.cols, read.request
        scales = np.ones(d + self.profile.rhs) if read.scales is None else np.array(read.scales)
        # Equal weights are asked for only of A, and not of b.
        roots = self._roots
        if roots is not None and read.weighting == Weighting.Equal:
            roots = np.sign(roots)
        if isinstance(request, Request.Magnitudes):
            norms = self._column_norms if roots is self._roots else self._estimated_norms(roots)
            return np.atleast_2d(scales * np.concatenate([norms, column_norms(self._b)]))

        assert isinstance(request, Request.Gradient)
        self._products += request.x.shape[1]
        is_slow = self._products > _MOST_PRODUCTS * max(self.profile.rhs, 1)
        if self.may_stop and is_slow and self._a.as_sparse() is not None:
            raise SlowIteration

        r = self._times(-scales[:d, None] * request.x, roots)
        if request.residual != Residual.Homogeneous:
            r += scales[d:] * self._b
        parts = [scales[:d, None] * self._transpose_times(r, roots), np.einsum("ij,ij->j", r, r)]
        # An operator's sums cannot be compensated.
        return np.vstack(
            [*parts, np.zeros((d * (request.residual == Residual.Compensated), r.shape[1]))]
        )
