import numpy as np
import pytest

from pymanopt_spst.linalg.large.missed_values import rules_out

from .. import reference


@pytest.mark.parametrize("is_skew", [False, True])
@pytest.mark.parametrize(("top", "is_clear"), [(0.9, True), (1.001, False), (50, False)])
def test_one_value_among_many_is_noticed(rng, is_skew, top, is_clear):
    values = np.r_[top, rng.uniform(0, 0.9, 299)]
    B = np.diag(np.tile(values, 2)) @ (reference.J(600) if is_skew else np.eye(600))
    for x in rng.standard_normal((10, 600)):
        assert rules_out(B.__matmul__, np.copy, x, 1.0, 1e-10) == is_clear
