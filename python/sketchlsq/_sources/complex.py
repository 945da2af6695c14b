"""A large complex A in memory, read in place.

The solver sees the real problem E of `embed_matrix`, which is twice the size of A. But A's memory
already is a real matrix V, with the real and imaginary parts of each column side by side. E's rows
are those of V·J₁ and V·J₂, for two signed permutations, so V can answer all the usual reads but a
sketch.
"""

from collections.abc import Iterator

import numpy as np

from .._bridge import Columns, Read, Request, Residual, Rows
from .._errors import ArgumentError
from .._input.problem import Design, Target
from .._input.threads import get_num_threads
from .._types import Array
from .base import sampled
from .sliced import SlicedSource

#: Rows that are not stored together are copied this many bytes at a time.
_COPIED_BYTES = 16 << 20


def _spread(x: Array) -> Array:
    """[J₁·x, J₂·x]."""
    real, imaginary = np.split(x, 2)
    both = np.empty((len(x), 2, x.shape[1]))
    both[0::2, 0], both[1::2, 0], both[0::2, 1], both[1::2, 1] = real, -imaginary, imaginary, real
    return both.reshape(len(x), -1)


def _halves(first: Array, second: Array) -> list[Array]:
    """J₁ᵀ·`first` and J₂ᵀ·`second`."""
    return [np.vstack([first[0::2], -first[1::2]]), np.vstack([second[1::2], second[0::2]])]


class ComplexSource(SlicedSource):
    def __init__(self, design: Design, target: Target) -> None:
        super().__init__(design, target)
        self.profile = self.profile._replace(costly_reads=False)
        self.block_bytes = min(self.block_bytes, design.a.nbytes // 16)

    def answer(self, read: Read) -> Array:
        if isinstance(read.request, Request.Sketch | Request.Fractions):
            return super().answer(read)
        d, request, threads = self.profile.cols, read.request, get_num_threads()
        if isinstance(request, Request.Gradient):
            request = Request.Gradient(_spread(request.x), request.residual)
        scales = read.scales and [*np.repeat(read.scales[: d // 2], 2), *read.scales[d:] * 2]
        on_v = Read(request, scales, read.weighting)
        try:
            answer = on_v.merge(
                d, (on_v.answer(rows, threads) for rows in self._in_place()), threads
            )
        except ArgumentError:
            # That names a place in V. The blocks of E name the caller's.
            return super().answer(Read(Request.Magnitudes(Columns.All)))
        return read.merge(d, self._for_each_half(read.request, answer), threads)

    def _in_place(self) -> Iterator[Rows]:
        a, b = self._a, self._b.reshape(self._rows, -1)
        is_together = a.strides[1] == a.itemsize
        height = self._rows if is_together else max(_COPIED_BYTES // a[0].nbytes, 4 * a.shape[1])
        for start in range(0, self._rows, height):
            rows = slice(start, start + height)
            block = a[rows] if is_together else np.ascontiguousarray(a[rows])
            weights = None if self._weights is None else self._weights[rows]
            parts = np.hstack([b[rows].real, b[rows].imag])
            yield Rows(block.view(a.real.dtype), parts, weights, start=start)
            if self.on_block is not None:
                self.on_block(2 * len(block))

    def _for_each_half(self, request: Request, answer: Array) -> list[Array]:
        """The answers of V·J₁ with Re b, and of V·J₂ with Im b."""
        d = self.profile.cols
        if isinstance(request, Request.Gradient):
            sides = np.hsplit(answer, 2)
            parts = [_halves(sides[0][:d], sides[1][:d]), [side[d : d + 1] for side in sides]]
            if request.residual == Residual.Compensated:
                parts.append(_halves(sides[0][d + 1 :], sides[1][d + 1 :]))
            return [np.vstack(each) for each in zip(*parts, strict=True)]

        left, sides = answer[:, :d], np.hsplit(answer[:, d:], 2)
        if isinstance(request, Request.Gram):
            left = left + np.pad(np.triu(left[:d], 1).T, ((0, 1), (0, 0)))
        halves = [np.hstack([a.T, b]) for a, b in zip(_halves(left.T, left.T), sides, strict=True)]
        if isinstance(request, Request.Gram):
            tops = _halves(halves[0][:d], halves[1][:d])
            return [
                np.triu(np.vstack([top, half[d:]])) for top, half in zip(tops, halves, strict=True)
            ]
        return list(map(np.abs, halves)) if isinstance(request, Request.Magnitudes) else halves

    def sample(self, count: int) -> Array | None:
        picked = np.linspace(0, self._rows - 1, count // 2).astype(int)
        weights = None if self._weights is None else self._weights[picked]
        try:
            return sampled(self.layout.rows(self._a[picked], self._b[picked], weights))
        except ArgumentError:
            return None
