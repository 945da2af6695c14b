"""Regressions with fixed effects, against fereg."""

import warnings
from functools import partial

import fereg
import numpy as np
import pandas as pd
import panels
import sketchlsq as sq
from measure import gaussian, header, race, rng, row, run

DESIGNS = {
    "Workers, random firms and years": panels.random_firms,
    "The same, with firms in a ring": panels.ring_of_firms,
    "A labour market, 5% moving": lambda n: panels.labour_market(n, 0.05),
    "Trade over 30 years": lambda n: panels.gravity(int((n / 21) ** 0.5)),
}
EFFECTS = ["f0", "f1", "f2"]


def frame_of(factors):
    n, frame = len(factors[0]), pd.DataFrame(dict(zip(EFFECTS, factors, strict=True)))
    shift = sum(rng.standard_normal(each.max() + 1)[each] for each in factors)
    frame[["x1", "x2"]] = gaussian(n, 2) + shift[:, None] / 2
    frame["y"] = frame.x1 - frame.x2 / 2 + shift + rng.standard_normal(n)
    return frame


def by_regress(frame):
    """Two regressors, and errors clustered by the first factor."""
    x = frame[["x1", "x2"]]
    return sq.regress(x, frame.y, absorb=frame[EFFECTS], cov="cluster", groups=frame.f0)


def compared(frame):
    """Our run, our speed-up, and the largest relative difference in a coefficient or an error."""
    peer = partial(fereg.feols, "y ~ x1 + x2 | f0 + f1 + f2", frame, vcov={"CRV1": "f0"})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*singleton")
        expected, ours = peer(), run(partial(by_regress, frame), 1)
        theirs, time = race(peer, partial(by_regress, frame), repeats=1 + 2 * (len(frame) < 2e6))
    ratios = np.r_[ours.result.coef / expected.coef(), ours.result.stderr / expected.se()]
    return ours._replace(seconds=time), f"{theirs / time:.2f}×", abs(ratios - 1).max()


def absorbed():
    speed_ups = "vs fereg, 10⁶ rows", "Shuffled", "10⁷ rows"
    header("Design", "Time", *speed_ups, "Growth of time, memory", "Relative difference")
    for name, make in DESIGNS.items():
        frame = frame_of(make(10**6))
        frames = frame, frame.sample(frac=1, ignore_index=True), frame_of(make(10**7))
        (small, _, large), speed_ups, differences = zip(*map(compared, frames), strict=True)
        growth = f"{large.seconds / small.seconds:.0f}×, {large.megabytes / small.megabytes:.0f}×"
        row(name, f"{small.seconds:.2f} s", *speed_ups, growth, f"{max(differences):.0e}")
