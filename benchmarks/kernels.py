"""Time and memory of each operation of the manifold.

A unit is the time of one product of a 2n x 2k by a 2k x 2k matrix, in the same run.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks.suite import measure
from pymanopt_spst import SymplecticStiefel
from pymanopt_spst.geometry.retractions import RETRACTIONS
from tests import reference

# Targets in units, at (n, k) = (5000, 25). At (1000, 10) they are 1.5 times as large.
TARGETS = {
    "inner product": 6,
    "projection": 4,
    "gradient": 5,
    "exact Hessian": 18,
    "geodesic_cayley": 16,
}
TARGET_FACTORS = {(5000, 25): 1.0, (1000, 10): 1.5}
LARGEST_DENSE_N = 1000


def operations(n, k):
    """Return ours and the dense formula of each operation, as functions of U, E, X, Y."""
    manifold = SymplecticStiefel(n, k)
    projected = SymplecticStiefel(n, k, hessian="projected")
    euclidean = SymplecticStiefel(n, k, metric="euclidean")

    canonical = SymplecticStiefel(n, k, metric="canonical")
    weights = np.linspace(1, 2, 2 * n)
    weighted = SymplecticStiefel(n, k, metric="euclidean", weight=weights)

    def pair(ours, dense, arguments):
        def bind(function):
            return lambda **arrays: function(*(arrays[name] for name in arguments))

        return bind(ours), dense and bind(dense)

    table = {
        "inner product": pair(manifold.inner_product, reference.inner, "UXY"),
        "projection": pair(manifold.projection, reference.projection, "UX"),
        "gradient": pair(manifold.egrad2rgrad, reference.gradient, "UX"),
        "exact Hessian": pair(manifold.ehess2rhess, reference.hessian, "UEYX"),
        "projected Hessian": pair(
            projected.ehess2rhess, reference.projected_hessian, "UEYX"
        ),
        "Euclidean projection": pair(
            euclidean.projection, reference.euclidean_projection, "UX"
        ),
        "Euclidean Hessian": pair(
            euclidean.ehess2rhess, reference.euclidean_hessian, "UEYX"
        ),
        "weighted gradient": pair(weighted.egrad2rgrad, None, "UX"),
        "weighted Hessian": pair(weighted.ehess2rhess, None, "UEYX"),
        "canonical gradient": pair(canonical.egrad2rgrad, None, "UX"),
        "canonical Hessian": pair(canonical.ehess2rhess, None, "UEYX"),
        "exp": pair(manifold.exp, reference.exp, "UX"),
    }
    for name in RETRACTIONS:
        ours = SymplecticStiefel(n, k, retraction=name).retraction
        table[name] = pair(ours, getattr(reference, name), "UX")
    return table


class Workload:
    """Arguments that change from call to call, so that no cache can hold an answer."""

    def __init__(self, n, k):
        manifold = SymplecticStiefel(n, k, seed=0)
        U, E = manifold.random_point(), np.random.default_rng(0).random((2 * n, 2 * k))
        vectors = [0.5 * manifold.random_tangent_vector(U) for _ in range(3)]
        pairs = zip(vectors, vectors[1:] + vectors[:1], strict=True)
        self._factored = [{"U": U, "E": E, "X": X, "Y": Y} for X, Y in pairs]
        self._n, self._k = n, k

    def at_factored_point(self, operation):
        cases = itertools.cycle(self._factored)
        return lambda: operation(**next(cases))

    def at_new_point(self, operation):
        # Scaling x by s and p by 1/s keeps a point symplectic and a vector tangent.
        # There are more such points than the manifold remembers.
        scales = [np.repeat([s, 1 / s], self._k) for s in np.linspace(1.01, 1.06, 6)]
        first = self._factored[0]
        cases = itertools.cycle([{a: first[a] * s for a in first} for s in scales])
        # A manifold makes room for an array that keeps coming back, but a view is new.
        return lambda: operation(**{a: array[:] for a, array in next(cases).items()})


def in_units(function, n, k, budget):
    """Return the median of five ratios, each to a unit measured right after it."""
    ratios = [
        measure.median_time(function, budget) / measure.unit_time(n, k, budget / 4)
        for _ in range(5)
    ]
    return float(np.median(ratios))


def unit_costs(n, k, budget):
    workload, rows = Workload(n, k), []
    unit = measure.unit_time(n, k)
    for name, (ours, dense) in operations(n, k).items():
        factored, new = workload.at_factored_point(ours), workload.at_new_point(ours)
        row = {"operation": name, "factored point": in_units(factored, n, k, budget)}
        if name in TARGETS and (n, k) in TARGET_FACTORS:
            row["target"] = TARGETS[name] * TARGET_FACTORS[n, k]
        row["new point"] = in_units(new, n, k, budget)
        row["peak memory / point"] = measure.peak_bytes(new) / (32 * n * k)
        if dense and n <= LARGEST_DENSE_N:
            seconds = measure.median_time(workload.at_factored_point(dense), budget)
            row["dense reference"] = round(seconds / unit)
        rows.append(row)
    measure.print_table(f"Units at n={n}, k={k}; a unit is {unit * 1e6:.0f} µs", rows)
    return rows


def near_square(sizes, budget):
    rows = {}
    for n, k in sizes:
        workload = Workload(n, k)
        for name, pair in operations(n, k).items():
            if pair[1] is None:
                continue
            times = [
                [measure.median_time(workload.at_factored_point(f), budget) for f in pair]
                for _ in range(3)
            ]
            ratio = float(np.median([ours / dense for ours, dense in times]))
            rows.setdefault(name, {"operation": name})[f"n={n}, k={k}"] = ratio
    measure.print_table("Our time over the dense reference's", list(rows.values()))
    return list(rows.values())


def scaling(half_sizes, k=5):
    """Time a random point, and a Hessian product and a retraction there, from cold."""
    rows = []
    for n in half_sizes:
        print(f"Scaling: n={n}", flush=True)
        source = SymplecticStiefel(n, k, seed=0)
        U = source.random_point()
        X, E = source.random_tangent_vector(U), np.ones_like(U)
        calls = {
            "random point": lambda M, U, E, X: M.random_point(),
            "exact Hessian": lambda M, U, E, X: M.ehess2rhess(U, E, X, X),
            "geodesic_cayley": lambda M, U, E, X: M.retraction(U, 0.5 * X),
        }
        for name, call in calls.items():

            def cold(call=call, n=n, arrays=(U, E, X)):
                return call(SymplecticStiefel(n, k, seed=0), *arrays)

            seconds, peak = measure.median_time(cold), measure.peak_bytes(cold) / U.nbytes
            rows.append(
                {"operation": name, "n": n, "seconds": seconds, "peak memory / point": peak}
            )
        together = SymplecticStiefel(n, k, seed=0)

        def all_three(M=together, E=E):
            V = M.random_point()
            Y = M.random_tangent_vector(V)
            return M.ehess2rhess(V, E, Y, Y), M.retraction(V, Y)

        peak = measure.peak_bytes(all_three) / U.nbytes
        rows.append({"operation": "all three", "n": n, "peak memory / point": peak})
    rows.sort(key=lambda row: row["operation"])
    for small, large in itertools.pairwise(rows):
        if small["operation"] == large["operation"] and "seconds" in large:
            large["over the last"] = large["seconds"] / small["seconds"]
    measure.print_table(f"Scaling at k={k}, each point factored anew", rows)
    return rows


def plot_scaling(rows, folder):
    figure, (axes,) = measure.new_figure(1)
    timed = [row for row in rows if "seconds" in row]
    for name, group in itertools.groupby(timed, lambda row: row["operation"]):
        n, seconds = np.transpose([(row["n"], row["seconds"]) for row in group])
        axes.loglog(n, seconds, "o-", label=name)
    axes.loglog(n, seconds[-1] * n / n[-1] / 4, "k:", label="slope 1")
    axes.set(xlabel="n", ylabel="seconds", title="Time at a new point, k = 5")
    axes.legend()
    measure.save_figure(folder, "scaling", figure)


def main(arguments=None):
    parts = ("units", "square", "scaling")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    parser.add_argument("--quick", action="store_true", help="small sizes only")
    measure.add_output_option(parser)
    options = parser.parse_args(arguments)
    budget, results = 0.002 if options.quick else 0.06, {}
    if "units" in options.part:
        sizes = [(100, 5)] if options.quick else [(1000, 10), (5000, 25), (1000, 50)]
        results["units"] = {f"{n},{k}": unit_costs(n, k, budget) for n, k in sizes}
    if "square" in options.part:
        sizes = [(20, 20)] if options.quick else [(200, 200), (200, 150), (50, 50), (5, 5)]
        results["square"] = near_square(sizes, budget)
    if "scaling" in options.part:
        results["scaling"] = scaling([50, 500] if options.quick else 5 * 10 ** np.r_[2:6])
        plot_scaling(results["scaling"], options.output)
    measure.save_json(options.output, "kernels", results)


if __name__ == "__main__":
    main()
