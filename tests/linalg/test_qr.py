import numpy as np
import pytest

from pymanopt_spst.linalg.qr import Compression, thin_qr

from .. import reference
from ..helpers import assert_close


@pytest.mark.parametrize("rows", [30, 400_000])
@pytest.mark.parametrize("smallest", [1, 0.03, 1e-4, 1e-12, 0])
def test_each_method_gives_orthonormal_factors(rng, rows, smallest):
    left, right = (np.linalg.qr(rng.standard_normal((size, 6)))[0] for size in (rows, 6))
    A = (left * [1, 1, 1, 1, 1, smallest]) @ right
    Q, R = thin_qr(A)
    assert_close(Q.T @ Q, np.eye(6), 1e-14)
    assert_close(Q @ R, A, 1e-14)
    assert not np.tril(R, -1).any()


def test_compression_keeps_both_products(rng):
    A = rng.standard_normal((20, 3))
    compression = Compression(A)
    C = compression.coordinates
    assert C.shape == (6, 3)
    assert_close(C.T @ C, A.T @ A)
    assert_close(C.T @ reference.J(6) @ C, A.T @ reference.J(20) @ A)
    assert_close(compression.expand(C), A)
