"""Quantises vectors to 1, 2 and 4 bits an entry, with and without a random rotation first.

The vectors are colour patches of 16 × 16 pixels, of length 768, from scikit-image's photograph of
the astronaut Eileen Collins (NASA, public domain). Each is centred, and scaled to unit norm. A code
rounds every entry to one of a few levels, which wastes them if the entries differ much in size.
The rotation makes the entries of every vector nearly Gaussian, and changes no inner product.
"""

import sys

import numpy as np
import sketchlsq as sq
from matplotlib.figure import Figure
from skimage import data

#: For each number of bits, the step of the best uniform quantiser of a unit Gaussian (Max, 1960).
STEPS = {1: 1.596, 2: 0.9957, 4: 0.3352}
NEIGHBOURS = 10


def load(count: int) -> np.ndarray:
    patches = np.lib.stride_tricks.sliding_window_view(data.astronaut(), (16, 16, 3))[::3, ::3]
    x = patches.reshape(-1, 768)
    x = np.random.default_rng(0).permutation(x[x.std(axis=1) > 5])[:count].astype(np.float32)
    x -= x.mean(axis=1, keepdims=True)
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def quantised(x: np.ndarray, bits: int) -> np.ndarray:
    """The unit vectors that the codes of these unit vectors stand for."""
    step, half = STEPS[bits] / x.shape[1] ** 0.5, 2 ** (bits - 1)
    levels = np.floor(x / step).clip(-half, half - 1) + 0.5
    return levels / np.linalg.norm(levels, axis=1, keepdims=True)


def nearest(queries: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.argpartition(queries @ base.T, -NEIGHBOURS)[:, -NEIGHBOURS:]


def recall(queries: np.ndarray, base: np.ndarray, bits: int) -> float:
    """The share of each query's true neighbours that a search of the codes finds."""
    true, found = nearest(queries, base), nearest(queries, quantised(base, bits))
    return float((true[:, :, None] == found[:, None]).any(axis=2).mean())


def main(path: str = "quantise.png", count: int = 20_000) -> dict[str, list[float]]:
    x = load(count)
    forms = {"As they are": x, "Rotated": sq.HadamardRotation(x.shape[1], rng=0).apply(x)}
    found = {name: [recall(v[:500], v[500:], bits) for bits in STEPS] for name, v in forms.items()}

    figure = Figure(figsize=(5, 3.5), layout="constrained")
    axes = figure.subplots()
    for name, recalls in found.items():
        print(f"{name}:", *(f"{r:.1%} at {bits}" for r, bits in zip(recalls, STEPS, strict=True)))
        axes.plot(list(map(str, STEPS)), recalls, "o-", label=name)
    axes.set(xlabel="Bits an entry", ylabel=f"Recall of the {NEIGHBOURS} nearest", ylim=(0, 1))
    axes.legend()
    figure.savefig(path, dpi=110)
    return found


if __name__ == "__main__":
    main(*sys.argv[1:2])
