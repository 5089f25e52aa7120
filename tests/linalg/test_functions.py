import numpy as np
import pytest
import scipy.linalg

from pymanopt_spst.linalg.functions import phi

from ..helpers import assert_close


@pytest.mark.parametrize("norm", [0, 1e-200, 0.7, 0.8, 30])
@pytest.mark.parametrize("unit", [1, 1j])
def test_phi_is_a_block_of_scipys_exponential(rng, unit, norm):
    M = rng.standard_normal((6, 6)) * unit
    M *= norm / np.linalg.norm(M, 1)
    bordered = np.block([[M, np.eye(6)], [np.zeros((6, 12))]])
    assert_close(phi(M), scipy.linalg.expm(bordered)[:6, 6:], 1e-14)
