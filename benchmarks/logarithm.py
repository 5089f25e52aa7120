"""`log` on pairs that are made by geodesics of known length: how short, and how quick."""

import argparse
import functools
import sys
from pathlib import Path

import numpy as np

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks.suite import measure
from pymanopt_spst import SymplecticGrassmann, SymplecticStiefel

SMALL = [(SymplecticStiefel, n, k) for n, k in [(1, 1), (2, 2), (4, 4), (4, 1), (4, 2)]]
SMALL += [(SymplecticGrassmann, n, k) for n, k in [(2, 1), (3, 1), (4, 2)]]
TALL = [(SymplecticStiefel, n, 2) for n in (10_000, 100_000)]


def pairs(manifold, lengths):
    """Return the seconds of each logarithm, its relative length and its asymmetry."""
    records = []
    for length in lengths:
        U = manifold.random_point()
        V = manifold.exp(U, length * manifold.random_tangent_vector(U))
        try:
            seconds, distance = measure.timed(functools.partial(manifold.dist, U, V))
            records.append((seconds, distance / length, manifold.dist(V, U) / distance - 1))
        except np.linalg.LinAlgError:
            records.append((np.nan, np.inf, 0))
    return np.transpose(records)


def row(kind, n, k, count):
    manifold = kind(n, k, seed=0)
    near, far = pairs(manifold, np.ones(count)), pairs(manifold, np.linspace(1.9, 8, count))
    return {
        "manifold": str(manifold).split("manifold ")[1],
        "joined": f"{np.isfinite(far[1]).sum()} of {count}",
        "no longer": int(np.sum(far[1] <= 1 + 1e-8)),
        "asymmetry": f"{np.abs(far[2]).max():.0e}",
        "at distance 1, ms": 1e3 * np.median(near[0]),
        "far over that": np.nanmedian(far[0]) / np.median(near[0]),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few pairs only")
    measure.add_output_option(parser)
    options = parser.parse_args(arguments)
    if options.quick:
        rows = [row(*case, 3) for case in SMALL[:2]]
    else:
        rows = [row(*case, 50) for case in SMALL] + [row(*case, 5) for case in TALL]
    measure.print_table("Pairs at lengths from 1.9 to 8", rows)
    measure.save_json(options.output, "logarithm", rows)


if __name__ == "__main__":
    main()
