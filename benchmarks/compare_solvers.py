"""The one-call solvers against what users would pick otherwise."""

import functools

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

import pymanopt_spst as spst
from tests.helpers import matrix_with_values

from . import inputs, measure


def nearest(quick):
    rows = []
    for n, k in [(30, 2)] if quick else [(1000, 10), (1000, 50), (1000, 100)]:
        solve = functools.partial(spst.nearest_symplectic, inputs.nearest_target(n, k))
        seconds, result = measure.median_time(solve, 0.5), solve()
        rows.append(
            {
                "n": n,
                "k": k,
                "seconds": seconds,
                "units": round(seconds / measure.unit_time(n, k)),
                "cost": f"{0.5 * result.distance**2:.11f}",
                "certified": result.certified,
            }
        )
    measure.print_table("nearest_symplectic on the paper's targets", rows)

    n = 500 if quick else 500_000
    A = inputs.nearest_target(n, 10)
    z = A[:n] + 1j * A[n:]
    contenders = {
        "nearest_symplectic": lambda: spst.nearest_symplectic(A).certified,
        "complex QR, NumPy": lambda: np.linalg.qr(z) and "",
        "complex QR, SciPy": lambda: scipy.linalg.qr(z, mode="economic") and "",
    }
    title = f"A target of {2 * n:,} x 20"
    return {"paper": rows, "tall": _race(title, contenders, "certified", str, quick)}


def _race(title, contenders, column, describe, quick, rounds=5):
    results = measure.race(contenders, 1 if quick else rounds)
    ours = next(iter(results.values()))[0]
    rows = [
        {"method": name, "seconds": t, "over ours": t / ours, column: describe(result)}
        for name, (t, result) in results.items()
    ]
    measure.print_table(title, rows)
    return rows


def _arpack(solve, size, k):
    """Return the k smallest values, from the 2k dominant eigenpairs of A⁻¹J."""
    n = size // 2
    operator = LinearOperator(
        (size, size), lambda x: solve(np.concatenate([x[n:], -x[:n]])), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(size)
    try:
        return np.sort(1 / np.abs(eigs(operator, 2 * k, v0=start)[0]))[::2]
    except ArpackNoConvergence:
        return None


def _cholesky_arpack(A, k):
    factor = scipy.linalg.cho_factor(A)
    solve = functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)
    return _arpack(solve, len(A), k)


def _race_for_values(title, contenders, exact, quick, rounds=5):
    def describe(values):
        return "fails" if values is None else f"{np.abs(values / exact - 1).max():.0e}"

    return _race(title, contenders, "relative error", describe, quick, rounds)


def _smallest(A, k):
    return {"symplectic_eigenpairs": lambda: spst.symplectic_eigenpairs(A, k).values}


def dense_eigenpairs(quick):
    n = 30 if quick else 1000
    A = inputs.eigenvalue_matrix(n)
    contenders = _smallest(A, 5) | {"Cholesky + ARPACK": lambda: _cholesky_arpack(A, 5)}
    title = f"The paper's matrix, n={n}, k=5"
    return _race_for_values(title, contenders, np.arange(1, 6), quick, rounds=11)


def sparse_eigenpairs(quick):
    size = 12 if quick else 200
    A, exact = inputs.membrane(size)
    contenders = _smallest(A, 6) | {
        "sparse LU + ARPACK": lambda: _arpack(splu(A.tocsc()).solve, A.shape[0], 6)
    }
    return _race_for_values(
        f"A {size} x {size} membrane, k=6", contenders, exact[:6], quick
    )


def lund(quick, folder):
    if folder is None:
        print("\nLUND is skipped: pass --lund FOLDER")
        return None
    K, M = inputs.lund(folder)
    A = scipy.linalg.block_diag(K, np.linalg.inv(M))
    contenders = _smallest(A, 5) | {"Cholesky + ARPACK": lambda: _cholesky_arpack(A, 5)}
    # As the largest eigenvalues of the inverse pencil, they have a small relative error.
    exact = scipy.linalg.eigvalsh(M, K)[:-6:-1] ** -0.5
    return _race_for_values("LUND, k=5", contenders, exact, quick)


def williamson(quick):
    if not measure.is_installed("thewalrus"):
        return None
    import thewalrus.decompositions

    def one_size(n):
        exact = np.linspace(1, 5, n)
        V = matrix_with_values(np.random.default_rng(0), exact)
        contenders = {
            "williamson": lambda: spst.williamson(V).values,
            "thewalrus": lambda: np.sort(
                thewalrus.decompositions.williamson(V)[0].diagonal()[:n]
            ),
        }
        return _race_for_values(f"A Gaussian state of {n} modes", contenders, exact, quick)

    return {n: one_size(n) for n in ([10] if quick else [10, 100, 500])}
