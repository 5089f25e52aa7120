"""Fixtures, and the settings that make property tests seeded and quick."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from benchmarks.suite import inputs

# BLAS threads spin while they wait for each other, which takes long if a core is busy. The
# workers and the scripts that the tests start inherit these.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
threadpool_limits(1)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def lund():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not (folder / "lund_a.mtx").exists():
        pytest.skip("needs lund_a.mtx and lund_b.mtx (Harwell-Boeing) in ../shared/data")
    return inputs.lund(folder)
