"""The NumPy building blocks of the tensor solvers, against explicit matrices."""

import functools

import numpy as np
import pytest
from designs import conditioned
from scipy.linalg import khatri_rao
from sketchlsq._linalg.complex import embed_matrix, embed_rhs
from sketchlsq._linalg.modes import multiply_axes, project
from sketchlsq._linalg.products import Product, ProductRows
from sketchlsq._linalg.qr import thin_qr
from truth import assert_close


@pytest.mark.parametrize("cond", [1, 10, 1e12])
@pytest.mark.parametrize("n", [30, 9000])
def test_thin_qr(rng, cond, n):
    a = conditioned(rng, n, 7, cond, 0)[0]
    q, r = thin_qr(a)
    assert_close(q @ np.triu(r), a, 1e-13)
    assert_close(q.T @ q, np.eye(7), 1e-14)


def test_mode_products_and_projection(rng):
    bases = [np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (5, 4, 3)]
    design, b = functools.reduce(np.kron, bases), rng.standard_normal((60, 2))
    core, outside = project(bases, b.reshape(5, 4, 3, 2))
    fitted = design @ design.T @ b
    assert_close(multiply_axes(bases, core).reshape(60, 2), fitted)
    assert_close(outside, np.linalg.norm(b - fitted, axis=0))


@pytest.mark.parametrize(
    ("product", "explicit"), [(Product.KRONECKER, np.kron), (Product.KHATRI_RAO, khatri_rao)]
)
def test_rows_of_a_product(rng, product, explicit):
    factors = [rng.standard_normal((n, 2)) for n in (5, 4, 3)]
    assert_close(ProductRows(product, factors)[7:41], functools.reduce(explicit, factors)[7:41])


def test_the_real_form_of_a_complex_product(rng):
    a, x = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(6, 3), (3, 2)])
    assert_close(embed_matrix(a) @ np.vstack([x.real, x.imag]), embed_rhs(a @ x))
