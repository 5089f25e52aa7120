"""What all solvers promise: any form of input, clear errors, and no side effects."""

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse

import pymanopt_spst as spst

from ..helpers import assert_close, infeasibility, interleave, read_only

RNG = np.random.default_rng(2)
FACTOR = RNG.integers(-3, 4, (120, 150)).astype(float)


class Solver(NamedTuple):
    solve: object
    data: np.ndarray  # of whole numbers, which every type holds exactly
    field: str

    def __call__(self, data, **options):
        return getattr(self.solve(data, **options), self.field)


NEAREST = Solver(spst.nearest_symplectic, FACTOR[:12, :4], "point")
EIGENPAIRS = Solver(partial(spst.symplectic_eigenpairs, k=2), FACTOR @ FACTOR.T, "vectors")
WILLIAMSON = Solver(spst.williamson, FACTOR[:8] @ FACTOR[:8].T, "vectors")
PSD = Solver(partial(spst.proper_symplectic_decomposition, k=2), FACTOR[:12, :8], "basis")
iterative = pytest.mark.parametrize(
    "solver", [NEAREST, EIGENPAIRS, PSD], ids=["n", "e", "d"]
)
every = pytest.mark.parametrize(
    "solver", [NEAREST, EIGENPAIRS, WILLIAMSON, PSD], ids=list("newd")
)


@every
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "convert",
    [
        lambda A: A.tolist(),
        lambda A: A.astype(np.int16),
        lambda A: A.astype(np.float32),
        np.matrix,
        np.asfortranarray,
        lambda A: np.repeat(A[::-1], 2, axis=1)[::-1, ::2],
        read_only,
        scipy.sparse.coo_matrix,
    ],
)
def test_any_form_gives_the_result_of_the_clean_array(solver, convert):
    result = solver(convert(solver.data))
    assert type(result) is np.ndarray
    assert_close(result, solver(solver.data), 1e-8)


@every
def test_interleaved_ordering(solver):
    data = interleave(solver.data)
    if solver is PSD:  # its columns are snapshots, and keep their order
        data = data[:, np.r_[0:8:2, 1:8:2]]
    assert_close(solver(data, ordering="xpxp"), interleave(solver(solver.data)), 1e-8)


@iterative
def test_a_start_is_read_in_the_same_ordering(solver):
    start, data = interleave(solver(solver.data)), interleave(solver.data)
    result = solver.solve(data, ordering="xpxp", initial_point=read_only(start))
    U = getattr(result, solver.field)
    assert result.converged
    assert_close(U @ np.linalg.lstsq(U, start, rcond=None)[0], start, 1e-2)


@every
def test_calls_are_quiet_repeatable_and_harmless(solver, capsys):
    data = solver.data.copy()
    np.random.seed(5)
    first, second = (dataclasses.astuple(solver.solve(data)) for _ in range(2))
    assert all(map(np.array_equal, first, second))
    assert np.random.random() == np.random.RandomState(5).random()
    assert np.array_equal(data, solver.data)
    assert capsys.readouterr() == ("", "")


@iterative
def test_progress_on_request(solver, capsys):
    result = solver.solve(solver.data, verbosity=1)
    assert f"Stopped after {result.iterations} iterations" in capsys.readouterr().out


@iterative
def test_an_unfinished_run_warns_and_is_symplectic(solver):
    with pytest.warns(RuntimeWarning, match="did not converge") as warnings:
        result = solver.solve(solver.data, max_iterations=1)
    assert warnings[0].filename == __file__
    assert (result.converged, result.iterations) == (False, 1)
    assert infeasibility(getattr(result, solver.field)) < 1e-12


@every
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda A: A[1:], "even"),
        (lambda A: A[0], "shape"),
        (lambda A: A[None, :0], "shape"),
        (lambda A: A[:0], "shape"),
        (lambda A: A + 1j, "complex"),
        (lambda A: np.where(A.max() == A, np.nan, A), "non-finite"),
        (lambda A: None, "real numbers"),
    ],
)
def test_bad_data(solver, spoil, cause):
    with pytest.raises(ValueError, match=cause):
        solver(spoil(solver.data))


@every
def test_unknown_ordering(solver):
    with pytest.raises(ValueError, match="ordering 'ppxx'"):
        solver(solver.data, ordering="ppxx")


@iterative
def test_bad_options(solver):
    for name, value in [
        ("tolerance", -1),
        ("tolerance", np.nan),
        ("max_iterations", 2.5),
        ("verbosity", "loud"),
        ("initial_point", np.eye(2)),
        ("initial_point", 2 * solver(solver.data)),
    ]:
        with pytest.raises(ValueError, match=name):
            solver(solver.data, **{name: value})


@pytest.mark.parametrize("solver", [EIGENPAIRS, PSD])
@pytest.mark.parametrize("k", [0, -1, 61, 1.0])
def test_k_out_of_range(solver, k):
    with pytest.raises(ValueError, match="k must"):
        solver(solver.data, k=k)
