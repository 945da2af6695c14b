"""QR with an explicit Q, which the crate's QR never forms.

It is CholeskyQR2 (Fukaya, Nakatsukasa, Yanagisawa and Yamamoto, 2014) where that is stable, and
otherwise TSQR (Demmel, Grigori, Hoemmen and Langou, 2012) over LAPACK.
"""

import numpy as np

from .._types import Array
from .double import in_double

#: In longer sums, the rounding of like terms adds up and can raise the rank.
_LEAF_ROWS = 256


def thin_qr(a: Array) -> tuple[Array, Array]:
    a = in_double(a)
    return _cholesky_qr2(a) or _tsqr(a)


def _cholesky_qr2(a: Array) -> tuple[Array, Array] | None:
    """Several times faster, and as stable, but only for well-conditioned columns."""
    if not len(a) >= 8 * a.shape[1] > 0:
        return None
    with np.errstate(all="ignore"):
        gram = a.conj().T @ a
    norms = np.sqrt(gram.diagonal().real)
    if not ((norms > 1e-100) & (norms < 1e100)).all():
        return None
    least, most = np.linalg.eigvalsh(gram / np.outer(norms, norms))[[0, -1]]
    # An explicit inverse costs κ·ε of backward error.
    if most >= 400 * least:
        return None

    first = np.linalg.cholesky(gram).conj().T
    q = a @ (np.linalg.inv(first / norms) / norms[:, None])
    if most < 4 * least:
        return q, first

    # Orthogonality is lost with κ², and a second round restores it.
    second = np.linalg.cholesky(q.conj().T @ q).conj().T
    return q @ np.linalg.inv(second), second @ first


def _tsqr(a: Array) -> tuple[Array, Array]:
    count = len(a) // max(8 * a.shape[1], _LEAF_ROWS)
    if count < 2 or a.size == 0:
        q, r = np.linalg.qr(a)
        return q, r

    blocks = [np.linalg.qr(block) for block in np.array_split(a, count)]
    top, r = _tsqr(np.vstack([block.R for block in blocks]))
    parts = zip(blocks, np.split(top, count), strict=True)
    return np.vstack([block.Q @ part for block, part in parts]), r
