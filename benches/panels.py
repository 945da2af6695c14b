"""Fixed-effects designs. Each is a list of label arrays, one for each factor."""

import numpy as np
from measure import rng

YEARS = 10


def _with_firms(firms):
    """Workers, firms and years, from the firm of each worker in each year."""
    workers, years = np.indices(firms.shape)
    return [workers.ravel(), firms.ravel(), years.ravel()]


def random_firms(n):
    """The "simple" design of fixest's benchmarks."""
    return _with_firms(rng.integers(n // 230, size=(n // YEARS, YEARS)))


def ring_of_firms(n):
    """Its "difficult" design: consecutive rows go to consecutive firms."""
    return _with_firms(np.arange(n).reshape(-1, YEARS) % (n // 230))


def labour_market(n, mobility):
    """Firm sizes follow a Pareto law. A worker draws a new firm each year with this probability."""
    sizes = 1 + rng.pareto(1, n // 100)
    offers = rng.choice(len(sizes), (n // YEARS, YEARS), p=sizes / sizes.sum())
    last_move = np.maximum.accumulate(np.arange(YEARS) * (rng.random(offers.shape) < mobility), 1)
    return _with_firms(np.take_along_axis(offers, last_move, 1))


def gravity(countries=200, years=30):
    """Trade flows, of which 70% are seen: exporter by year, importer by year, and pair."""
    shape = countries, countries, years
    exporter, importer, year = np.unravel_index(
        np.flatnonzero(rng.random(np.prod(shape)) < 0.7), shape
    )
    return [exporter * years + year, importer * years + year, exporter * countries + importer]


def crossed(n, *levels):
    return [rng.integers(count, size=n) for count in levels]
