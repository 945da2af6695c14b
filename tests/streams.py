"""The operators rebuilt from docs/formats.md alone, as explicit matrices."""

import functools
import itertools
import math

import numpy as np
from scipy.linalg import circulant, hadamard

SIGNS, ROWS, PROJECTION, CIRCULANT, BUCKETS, PERMUTATION = 1, 2, 3, 4, 5, 8


def _chacha8(seed, stream, counter):
    def halves(value):
        return [value % 2**32, value >> 32]

    constants = np.frombuffer(b"expand 32-byte k", "<u4").tolist()
    start = constants + halves(seed) + [0] * 6 + halves(counter) + halves(stream)
    state = list(start)
    columns = [(i, 4 + i, 8 + i, 12 + i) for i in range(4)]
    diagonals = [(i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4) for i in range(4)]
    for a, b, c, d in (columns + diagonals) * 4:
        for p, q, r, turn in [(a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)]:
            state[p] = (state[p] + state[q]) % 2**32
            mixed = state[r] ^ state[p]
            state[r] = (mixed << turn | mixed >> (32 - turn)) % 2**32
    return [(x + y) % 2**32 for x, y in zip(state, start, strict=True)]


def words(seed, purpose, factor=0):
    for counter in itertools.count():
        block = _chacha8(seed, purpose << 32 | factor, counter)
        yield from (low | high << 32 for low, high in zip(block[::2], block[1::2], strict=True))


def signs(n, *stream):
    bits = (word >> bit & 1 for word in words(*stream) for bit in range(64))
    return 1.0 - 2 * np.array(list(itertools.islice(bits, n)))


def below(draws, limit):
    return next(w * limit >> 64 for w in draws if w * limit % 2**64 >= 2**64 % limit)


def distinct(m, limit, seed):
    draws, chosen = words(seed, ROWS), set()
    for top in range(limit - m, limit):
        pick = below(draws, top + 1)
        chosen.add(top if pick in chosen else pick)
    return sorted(chosen)


def signed_hadamard(n, seed, factor=0):
    return hadamard(1 << (n - 1).bit_length())[:, :n] * signs(n, seed, SIGNS, factor)


def signed_circulant(n, seed, factor=0):
    return circulant(signs(n, seed, CIRCULANT, factor)) * signs(n, seed, SIGNS, factor)


def _sampled(transform, m, dims, seed):
    whole = functools.reduce(np.kron, [transform(n, seed, f) for f, n in enumerate(dims)])
    return whole[distinct(m, len(whole), seed)] / math.sqrt(m)


def srht(m, n, seed, replace=False):
    if not replace:
        return _sampled(signed_hadamard, m, [n], seed)
    whole, draws = signed_hadamard(n, seed), words(seed, ROWS)
    return whole[[below(draws, len(whole)) for _ in range(m)]] / math.sqrt(m)


def srct(m, n, seed):
    return _sampled(signed_circulant, m, [n], seed)


def fjlt(m, n, seed, density=None):
    whole = signed_hadamard(n, seed)
    density = density or min(8 / len(whole), 1)
    projection, cell = np.zeros(m * len(whole)), 0
    for word in words(seed, PROJECTION):
        if density < 1:
            cell += int(math.log(((word >> 11) + 1) / 2**53) / math.log1p(-density))
        if cell >= len(projection):
            break
        projection[cell] = (1 - 2 * (word & 1)) / math.sqrt(m * density)
        cell += 1
    return projection.reshape(m, -1) @ whole / math.sqrt(len(whole))


def sparse_sign(m, n, seed, nnz=8, factor=0):
    matrix, draws = np.zeros((m, n)), words(seed, BUCKETS, factor)
    for j, top in itertools.product(range(n), range(m - nnz, m)):
        word = next(draws)
        pick = word * (top + 1) >> 64
        matrix[top if matrix[pick, j] else pick, j] = (1 - 2 * (word & 1)) / math.sqrt(nnz)
    return matrix


def tensor_srht(m, dims, seed):
    return _sampled(signed_hadamard, m, dims, seed)


def tensor_srct(m, dims, seed):
    return _sampled(signed_circulant, m, dims, seed)


def tensor_sketch(m, dims, seed):
    counts = [sparse_sign(m, n, seed, 1, f) for f, n in enumerate(dims)]
    rows = functools.reduce(np.add.outer, [np.abs(c).argmax(axis=0) for c in counts]).ravel()
    matrix = np.zeros((m, len(rows)))
    matrix[rows % m, np.arange(len(rows))] = functools.reduce(np.kron, [c.sum(0) for c in counts])
    return matrix


def rotation(n, seed):
    k, order, draws = 1 << (n.bit_length() - 1), list(range(n)), words(seed, PERMUTATION)
    for i in range(1, n):
        j = below(draws, i + 1)
        order[i], order[j] = order[j], order[i]
    q = np.eye(n)
    for number in 0, 1:
        q = q[order] if number else q
        for place, rows in enumerate([slice(k), slice(n - k, n)][: 1 + (k < n)]):
            q[rows] = signed_hadamard(k, seed, 2 * number + place) @ q[rows] / math.sqrt(k)
    return q
