"""Norms of short and long columns, at every scale."""

import numpy as np
import pytest
from sketchlsq._linalg.norms import column_norms


@pytest.mark.parametrize("root", [4, 2**8])
@pytest.mark.parametrize("scale", [0, 1e-300, 1e-160, 1, 1e160, 1e300])
def test_no_square_overflows_or_is_lost(root, scale):
    columns = np.ones((root**2, 2)) * [-scale, 3]
    np.testing.assert_allclose(column_norms(columns), [root * scale, root * 3], rtol=1e-14)
    np.testing.assert_allclose(column_norms(columns[:, 0]), root * scale, rtol=1e-14)
