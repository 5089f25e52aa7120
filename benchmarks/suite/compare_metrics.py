"""First-order methods under each metric, on three costs."""

import functools
import itertools

import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.optimizers import ConjugateGradient, SteepestDescent

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    LimitedMemoryBFGS,
    SymplecticStiefel,
    minimize,
)
from pymanopt_spst.problems import decomposition_problem, eigenvalue_problem

from . import inputs, measure


def string_energy(n):
    stiffness = (n + 1) ** 2 * inputs.second_difference(n)
    return scipy.sparse.block_diag([stiffness, scipy.sparse.identity(n)], "csr")


def string_problem(manifold, H):
    """Return ⟨U, HU⟩ + 50n Σᵢ‖row i of the upper half of U‖⁴."""
    n, function = H.shape[0] // 2, pymanopt.function.numpy(manifold)

    def cost(U):
        return np.vdot(U, H @ U) + 50 * n * np.sum(np.sum(U[:n] ** 2, axis=1) ** 2)

    def gradient(U):
        E = 2 * (H @ U)
        E[:n] += 200 * n * np.sum(U[:n] ** 2, axis=1, keepdims=True) * U[:n]
        return E

    return pymanopt.Problem(manifold, function(cost), euclidean_gradient=function(gradient))


def descend(build, data, start, metric, method="SD + BB"):
    """Run from scratch, so that factoring a weight counts too."""
    options = {"metric": metric}
    if metric == "weighted":
        options = {"metric": "euclidean", "weight": data}
    manifold = SymplecticStiefel(len(start) // 2, start.shape[1] // 2, **options)
    stop = {"max_iterations": 2000, "min_step_size": 0, "verbosity": 0}
    optimizer = SteepestDescent(BarzilaiBorweinLineSearcher(), **stop)
    if method.startswith("L-BFGS"):
        optimizer = LimitedMemoryBFGS(**stop)
    elif method.startswith("CG"):
        optimizer = ConjugateGradient(**stop)
    if method.endswith("preconditioned"):
        build = functools.partial(build, preconditioner=True)
    return minimize(build(manifold, data), optimizer, initial_point=start)


def metrics(quick):
    n = 40 if quick else 1000
    A, S = inputs.eigenvalue_matrix(n), inputs.decomposition_snapshots(n)
    cases = {
        "eigenvalues": (eigenvalue_problem, A, inputs.paper_start(n, 5), "weighted"),
        "decomposition": (decomposition_problem, S, inputs.paper_start(n, 10), "canonical"),
    }
    if not quick:
        wide = inputs.paper_start(n, 40)
        cases["decomposition, k=40"] = decomposition_problem, S, wide, "canonical"
    for size in [20] if quick else [2000, 20_000]:
        start = SymplecticStiefel(size, 4, seed=0).random_point()
        cases[f"string, n={size}"] = string_problem, string_energy(size), start, "weighted"
    rows = []
    for name, (*task, metric) in cases.items():
        runs = {
            key: functools.partial(descend, *task, *key)
            for key in itertools.product((metric, "euclidean"), ("SD + BB", "L-BFGS"))
        }
        for method in ("CG", "L-BFGS") if "decomposition" in name else ():
            key = "euclidean", f"{method}, preconditioned"
            runs[key] = functools.partial(descend, *task, *key)
        results = measure.race(runs, 5 if "decomposition" in name and not quick else 1)
        rows += [
            {
                "cost": name,
                "metric": metric,
                "optimizer": method,
                "iterations": result.iterations,
                "converged": result.converged,
                "seconds": seconds,
                "over Euclidean": seconds / results["euclidean", "SD + BB"][0],
                "value": f"{result.cost:.6g}",
            }
            for (metric, method), (seconds, result) in results.items()
        ]
    measure.print_table("Descent to a gradient norm of 1e-6", rows)
    return rows
