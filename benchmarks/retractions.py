"""How well each retraction follows the geodesic, and stays on the manifold."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks.suite import measure
from pymanopt_spst import SymplecticStiefel, symplecticity_error
from pymanopt_spst.geometry.retractions import RETRACTIONS
from tests.helpers import conditioned_point, relative_infeasibility

CONDITIONS = (1e0, 1e2, 1e4, 1e6, 1e8)


def or_nan(function, *arguments):
    """Return NaN where the manifold refuses a step, or shortens it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            return function(*arguments)
    except (np.linalg.LinAlgError, RuntimeWarning):
        return np.nan


def curves(n=100, k=10):
    """Return the paper's figure: feasibility and distance from the geodesic against t."""
    manifold = SymplecticStiefel(n, k, seed=0)
    U = manifold.random_point()
    Delta = manifold.random_tangent_vector(U)
    maps = {
        name: SymplecticStiefel(n, k, retraction=name).retraction for name in RETRACTIONS
    }
    steps = np.geomspace(1e-3, 1e3, 49)

    def feasibility(move, t):
        return symplecticity_error(move(U, t * Delta))

    def distance(move, t):
        return np.linalg.norm(move(U, t * Delta) - manifold.exp(U, t * Delta))

    def trace(quantity, moves):
        return {name: [or_nan(quantity, moves[name], t) for t in steps] for name in moves}

    results = {
        "t": steps,
        "feasibility": trace(feasibility, maps | {"exp": manifold.exp}),
        "distance": trace(distance, maps),
    }
    short = steps <= 0.1
    results["slopes"] = [
        {"retraction": name, "slope": np.polyfit(*np.log([steps, gap])[:, short], 1)[0]}
        for name, gap in results["distance"].items()
    ]
    return results


def plot(results, folder):
    figure, panels = measure.new_figure(2)
    labels = {"feasibility": "‖V⁺V − I‖", "distance": "‖V − exp(tΔ)‖"}
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        for name, values in results[key].items():
            axes.loglog(results["t"], values, label=name)
        axes.set(xlabel="step length t", ylabel=label, title=f"{key}, n = 100, k = 10")
    panels[0].legend()
    measure.save_figure(folder, "retractions", figure)


def walk(retraction, condition, count, length, seed, n=20, k=3):
    """Return ‖V⁺V − I‖/‖V‖₂² after random steps from a point of this condition number."""
    rng = np.random.default_rng(seed)
    manifold = SymplecticStiefel(n, k, retraction=retraction, seed=rng)
    U = conditioned_point(rng, n, k, condition)
    for _ in range(count):
        U = manifold.retraction(U, length * manifold.random_tangent_vector(U))
    return relative_infeasibility(U)


def drift(count, length, seeds):
    rows = [{"retraction": name} for name in RETRACTIONS]
    for row in rows:
        for condition in CONDITIONS:
            setting = (row["retraction"], condition, count, length)
            errors = np.array([or_nan(walk, *setting, seed) for seed in range(seeds)])
            refused = np.isnan(errors)
            notes = [f"{errors[~refused].max():.0e}"] if not refused.all() else []
            notes += [f"{refused.sum()} shortened"] if refused.any() else []
            row[f"cond {condition:.0e}"] = ", ".join(notes)
    title = f"‖V⁺V − I‖/‖V‖₂² after {count} step(s) of length {length}, worst of {seeds}"
    measure.print_table(title, rows)
    return rows


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and shorter walks")
    measure.add_output_option(parser)
    options = parser.parse_args(arguments)
    results = curves()
    measure.print_table("Order of the distance from the geodesic", results["slopes"])
    results["one step"] = drift(1, 1.0, 2 if options.quick else 50)
    results["many steps"] = drift(10 if options.quick else 10_000, 0.01, 1)
    plot(results, options.output)
    measure.save_json(options.output, "retractions", results)


if __name__ == "__main__":
    main()
