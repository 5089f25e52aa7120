"""`minimize` with every default, on costs from our users' fields and in several units.

Beside it run SciPy's L-BFGS-B on a Cayley chart and, if it is installed, cdopt.
"""

import argparse
import functools
import sys
from pathlib import Path

import numpy as np
from pymanopt.optimizers import TrustRegions

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks import paper
from benchmarks.suite import inputs, measure, solving, tasks
from pymanopt_spst import SymplecticStiefel, minimize
from pymanopt_spst.problems import nearest_problem

OURS = "minimize"
CONTENDERS = {
    OURS: solving.default_method,
    "L-BFGS-B on a chart": solving.lbfgsb_on_a_chart,
    "cdopt": solving.cdopt_penalty,
}


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(list(values)))))


def chosen_tasks(quick):
    return {name: tasks.TASKS[name]() for name in list(tasks.TASKS)[: 2 if quick else None]}


def units(quick):
    """Run each contender on each cost in each system of units."""
    names = [
        n for n in CONTENDERS if n != "cdopt" or (not quick and measure.is_installed(n))
    ]
    records = []
    for cost, task in chosen_tasks(quick).items():
        print(cost, file=sys.stderr, flush=True)
        for system in list(tasks.SYSTEMS)[: 3 if quick else None]:
            for name in names:
                with solving.quietly():
                    outcome = CONTENDERS[name](tasks.SYSTEMS[system](task))
                if outcome is not None:
                    row = {"cost": cost, "units": system, "method": name}
                    records.append(row | outcome._asdict())
    _print_units(records, names)
    return records


def _print_units(records, names):
    ours = [r for r in records if r["method"] == OURS]
    rows = {r["cost"]: {"cost": r["cost"]} for r in ours}
    for r in ours:
        rows[r["cost"]][r["units"]] = r["total"] if r["is_solved"] else "missed"
    measure.print_table("Evaluations of minimize, to its verdict", list(rows.values()))

    natural = {r["cost"]: r["total"] for r in ours if r["units"] == "natural"}
    rows = []
    for system in [*dict.fromkeys(r["units"] for r in records), "all"]:
        rows.append(row := {"units": system})
        for name in names:
            runs = [
                r for r in records if r["method"] == name and system in (r["units"], "all")
            ]
            false = sum(r["claims_success"] and not r["is_solved"] for r in runs)
            row[name] = f"{sum(r['is_solved'] for r in runs)} of {len(runs)} ({false})"
        ratios = [r["total"] / natural[r["cost"]] for r in ours if r["units"] == system]
        row["our evaluations over natural"] = geometric_mean(ratios) if ratios else ""
    measure.print_table("Runs solved to eight digits (false successes)", rows)


def plot(records, folder):
    figure, (axes,) = measure.new_figure(1)
    figure.set_size_inches(6, 3.4)
    budgets = np.geomspace(10, solving.BUDGET, 300)
    for name in dict.fromkeys(r["method"] for r in records):
        counts = np.array([r["evaluations"] for r in records if r["method"] == name])
        axes.semilogx(
            budgets, 100 * np.mean(counts <= budgets[:, None], axis=1), label=name
        )
    costs, systems = (len({r[key] for r in records}) for key in ("cost", "units"))
    axes.set(
        xlabel="evaluations (costs, gradients and Hessian products)",
        ylabel="% of runs solved to eight digits",
        title=f"{costs} costs in {systems} systems of units",
        ylim=(0, 100),
    )
    axes.legend(loc=(0.6, 0.58))
    measure.save_figure(folder, "costs", figure)


def small(quick):
    """Time the costs in their natural units, on one BLAS thread."""
    from threadpoolctl import threadpool_limits

    rows, ratios = [], {}
    for cost, task in chosen_tasks(quick).items():
        with threadpool_limits(1), solving.quietly():
            results = measure.race(solving.timed_runs(task), 1 if quick else 15, pause=0)
        peer, peer_solves = results.pop("L-BFGS-B")
        rows.append({"cost": cost, "L-BFGS-B, ms": 1e3 * peer if peer_solves else "fails"})
        for name, (seconds, is_solved) in results.items():
            rows[-1][name] = (
                "fails" if not is_solved else seconds / peer if peer_solves else "solves"
            )
            if is_solved and peer_solves:
                ratios.setdefault(name, []).append(seconds / peer)
    rows.append(
        {"cost": "geometric mean"} | {n: geometric_mean(r) for n, r in ratios.items()}
    )
    measure.print_table(
        "Time to eight digits, over that of L-BFGS-B on a Cayley chart", rows
    )
    return rows


def _both_methods(build, data, start):
    """Return the default method, and trust regions in two geometries, as functions."""
    sizes = len(start) // 2, start.shape[1] // 2

    def run(optimizer, **options):
        problem = build(SymplecticStiefel(*sizes, **options), data)
        return minimize(problem, optimizer, initial_point=start)

    best = {"metric": "euclidean", "retraction": "sr"}
    return {
        "default": functools.partial(run, None),
        "TR": functools.partial(run, TrustRegions(verbosity=0), **best),
        "plain TR": functools.partial(run, TrustRegions(verbosity=0)),
    }


def large(quick):
    """Time the paper's three problems, and the first of them as n grows."""
    rows, n = [], 50 if quick else 1000
    for name, (build, make_data, sizes, _) in paper.EXPERIMENTS.items():
        k = sizes[0][1]
        runs = _both_methods(build, make_data(n, k), inputs.paper_start(n, k))
        rows.append({"problem": name, "n": n} | _race(runs, 1 if quick else 3))
    rows.append(
        {
            "problem": "geometric mean",
            "time ratio": geometric_mean(r["time ratio"] for r in rows),
        }
    )
    for n in [100] if quick else [10_000, 100_000]:
        start = SymplecticStiefel(n, 5, seed=0).random_point()
        runs = _both_methods(nearest_problem, inputs.nearest_target(n, 5), start)
        rows.append({"problem": "nearest, k=5", "n": n} | _race(runs, 1 if quick else 3))
    measure.print_table("The default method over Euclidean trust regions with SR", rows)
    return rows


def _race(runs, rounds):
    (ours, result), (theirs, other) = measure.race(
        dict(list(runs.items())[:2]), rounds
    ).values()
    peaks = [measure.peak_bytes(run) for run in runs.values()]
    return {
        "seconds": ours,
        "iterations": result.iterations,
        "converged": result.converged,
        "time ratio": ours / theirs,
        "memory ratio": peaks[0] / peaks[1],
        "memory over plain TR": peaks[0] / peaks[2],
        "our cost less its": f"{result.cost - other.cost:.0e}",
    }


def main(arguments=None):
    parts = {"units": units, "small": small, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--quick", action="store_true", help="two costs, and small sizes")
    measure.add_output_option(parser)
    options = parser.parse_args(arguments)
    results = {name: parts[name](options.quick) for name in options.part}
    measure.save_json(options.output, "costs", results)
    if "units" in results:
        plot(results["units"], options.output)


if __name__ == "__main__":
    main()
