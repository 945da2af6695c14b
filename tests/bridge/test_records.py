"""Requests and errors keep their fields on the way to and from another process."""

import importlib
import pickle

import numpy as np
import pytest
import sketchlsq as sq
from sketchlsq._bridge import (
    Columns,
    Operator,
    Precision,
    Read,
    Reduction,
    Request,
    Residual,
    Rows,
    records,
    rehearsal,
)
from truth import assert_close

A, B, X = np.split(np.random.default_rng(0).standard_normal((300, 5)), [3, 4], axis=1)
BOTH, X = np.hstack([A, B]), X[:3]
SKETCH = sq.SRHT(8, 300, rng=1)
R = B - A @ X
ANSWERS = [
    (Request.Gram(Precision.Double), np.triu(BOTH.T @ BOTH)),
    (Request.Sketch(Operator("SRHT", 8, [300], 0, 1)), SKETCH.toarray() @ BOTH),
    (Request.Triangle(Reduction.Householder), np.linalg.qr(BOTH, "r")),
    (Request.Gradient(X, Residual.Plain), np.vstack([A.T @ R, R.T @ R])),
    (Request.Magnitudes(Columns.All), np.abs(BOTH).max(axis=0, keepdims=True)),
]


@pytest.mark.parametrize(("request_", "expected"), ANSWERS)
def test_a_pickled_read_merges_to_the_explicit_answer(request_, expected):
    read = pickle.loads(pickle.dumps(Read(request_)))
    blocks = (Rows(A[i:j], B[i:j], start=i) for i, j in [(0, 2), (2, 100), (100, 300)])
    answer = read.merge(3, (read.answer(rows, 1) for rows in blocks), 1)
    if isinstance(request_, Request.Triangle):
        answer = answer * np.sign(answer.diagonal() * expected.diagonal())[:, None]
    assert_close(answer, expected)


def test_every_record_that_the_extension_reads_is_rehearsed_at_import(monkeypatch):
    kinds = {k for k in vars(records).values() if isinstance(k, type) and issubclass(k, tuple)}
    built = {records.Identified, records.Residuals, records.SolvedBatch}  # They only come out.
    for kind in kinds - built:
        monkeypatch.setattr(kind, "__init__", lambda self, *_, **__: built.add(type(self)), False)
    importlib.reload(rehearsal).rehearse()
    assert built == kinds and len(kinds) > 4


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"a": A * np.nan}, "a"),
        ({"b": "text"}, "b"),
        ({"ridge": -1}, "ridge"),
        ({"rng": -1}, "rng"),
    ],
)
def test_an_error_carries_its_argument(arguments, name):
    with pytest.raises(ValueError) as caught:
        sq.lstsq(**{"a": A, "b": B, **arguments})
    error = pickle.loads(pickle.dumps(caught.value))
    assert type(error) is caught.type
    assert (error.argument, str(error)) == (name, f"{name}: {caught.value.cause}")
