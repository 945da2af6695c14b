"""The choice of a ridge, against scikit-learn's `RidgeCV`."""

from functools import partial

import numpy as np
import sketchlsq as sq
from measure import gaussian, header, rng, row, run
from sklearn.linear_model import RidgeCV


def ridges():
    header("Job", "Peer", "Time", "Speed-up", "Peak MB: ours / peer", "Difference in coef")
    penalties = np.geomspace(1e1, 1e6, 12)
    for n, d, cv in [(200_000, 200, None), (200_000, 200, 5), (400, 8000, None)]:
        x, name = gaussian(n, d), "leave-one-out" if cv is None else "five folds"
        y = x @ rng.standard_normal(d) / 40 + rng.standard_normal(n)
        folds = None if cv is None else np.arange(n) * cv // n
        peer = run(partial(RidgeCV(penalties, cv=cv).fit, x, y), 2 if cv is None else 1)
        ours = run(partial(sq.ridge_path, x, y, penalties, folds=folds), 5)
        difference = ours.result.coef[ours.result.best] - peer.result.coef_
        row(
            f"`ridge_path`, {n:,} × {d}, 12 penalties, {name}",
            "`RidgeCV`",
            f"{ours.seconds:.2f} s",
            f"{peer.seconds / ours.seconds:.2f}×",
            f"{ours.megabytes:.0f} / {peer.megabytes:.0f}",
            f"{np.linalg.norm(difference) / np.linalg.norm(peer.result.coef_):.0e}",
        )
