"""The paper's four methods, as settings of Pymanopt's optimizers."""

import sys
import time

from pymanopt.optimizers import SteepestDescent, TrustRegions

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    RestartedConjugateGradient,
    SymplecticStiefel,
    symplecticity_error,
)

from .measure import timed

METHODS = ("R-SD", "R-CG", "R-TR1", "R-TR2")
GRADIENT_TOLERANCE, STEP_TOLERANCE = 1e-6, 1e-11


class PaperSearch(BarzilaiBorweinLineSearcher):
    """Reports τ in place of τ‖d‖, so that `min_step_size` is the paper's bound on τ."""

    def search(self, objective, manifold, x, d, f0, df0):
        length, point = super().search(objective, manifold, x, d, f0, df0)
        return length and length / manifold.norm(x, d), point


class DescentSearch(PaperSearch):
    """Stays at a converged point, from which `SteepestDescent` would take one more step."""

    def search(self, objective, manifold, x, d, f0, df0):
        if -df0 < GRADIENT_TOLERANCE**2:
            return 0.0, x
        return super().search(objective, manifold, x, d, f0, df0)


def manifold_for(method, n, k, **options):
    return SymplecticStiefel(
        n,
        k,
        hessian="projected" if method == "R-TR2" else "exact",
        transport="differentiated" if method == "R-CG" else "projection",
        **options,
    )


def optimizer_for(method, problem, start):
    stop = {
        "min_gradient_norm": GRADIENT_TOLERANCE,
        "min_step_size": STEP_TOLERANCE,
        "max_iterations": 20_000,
        "verbosity": 0,
    }
    if method == "R-SD":
        return SteepestDescent(DescentSearch(initial_step=problem.cost(start)), **stop)
    if method == "R-CG":
        search = PaperSearch(
            initial_step=problem.cost(start), gradient=problem.riemannian_gradient
        )
        return RestartedConjugateGradient(line_searcher=search, **stop)
    return TrustRegions(**stop)


def run(method, problem, start):
    """Return the last point, and a record of the run."""
    optimizer = optimizer_for(method, problem, start)
    history = _trace(optimizer)
    seconds, result = timed(lambda: optimizer.run(problem, initial_point=start))
    U = result.point
    return U, {
        # The line-search optimizers count their last look at the gradient as well.
        "iterations": result.iterations - (method in ("R-SD", "R-CG")),
        "seconds": seconds,
        "gradient norm": problem.manifold.norm(U, problem.riemannian_gradient(U)),
        "feasibility": symplecticity_error(U),
        "cost": problem.cost(U),
        "stopping reason": result.stopping_criterion,
        "history": history,
    }


def _trace(optimizer):
    """Record each stopping test. Pymanopt's own logs are empty or hold every point."""
    history, check = (
        {"seconds": [], "gradient norm": []},
        optimizer._check_stopping_criterion,
    )
    next_report = 2.0

    def record(**state):
        nonlocal next_report
        seconds, norm = time.time() - state["start_time"], state["gradient_norm"]
        history["seconds"].append(seconds)
        history["gradient norm"].append(norm)
        if seconds > next_report:
            next_report = 1.5 * seconds
            print(f"  iteration {state['iteration']}: ‖grad‖ = {norm:.1e}", file=sys.stderr)
        return check(**state)

    optimizer._check_stopping_criterion = record
    return history
