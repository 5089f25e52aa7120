"""The three experiments of Jensen and Zimmermann, beside their published results.

All methods start from one seeded point, with no compression and no preconditioner.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

if not __package__:  # run as a script
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks.suite import inputs, measure, methods, published
from pymanopt_spst import williamson
from pymanopt_spst.problems import (
    decomposition_problem,
    eigenvalue_problem,
    nearest_problem,
)

# Each experiment's builder, its data, and its sizes (n, k): the paper's, then for --quick.
EXPERIMENTS = {
    "nearest": (
        nearest_problem,
        inputs.nearest_target,
        [(1000, 10), (1000, 50), (1000, 100)],
        [(1000, 10)],
    ),
    "eigenvalues": (
        eigenvalue_problem,
        lambda n, k: inputs.eigenvalue_matrix(n),
        [(1000, 5)],
        [(100, 5)],
    ),
    "decomposition": (
        decomposition_problem,
        lambda n, k: inputs.decomposition_snapshots(n),
        [(1000, 10), (1000, 20), (1000, 40)],
        [(100, 10)],
    ),
}


def run_experiment(name, sizes, chosen_methods):
    build, make_data, *_ = EXPERIMENTS[name]
    records = []
    for n, k in sizes:
        data, start = make_data(n, k), inputs.paper_start(n, k)
        for method in chosen_methods:
            print(f"{name}, n={n}, k={k}: {method}", file=sys.stderr, flush=True)
            problem = build(methods.manifold_for(method, n, k), data)
            U, record = methods.run(method, problem, start)
            if name == "eigenvalues":
                record["values"] = williamson(U.T @ (data @ U)).values
            records.append({"n": n, "k": k, "method": method, **record})
    return records


def published_run(name, record):
    runs = published.RUNS.get((name, record["k"]))
    return runs[record["method"]] if runs and record["n"] == published.N else None


def print_runs(name, records):
    formats = ("d", ".2f", ".1e", ".1e", ".1e" if name == "eigenvalues" else "#.13g")
    rows = []
    for record in records:
        ours = [record[column] for column in published.COLUMNS]
        if name == "eigenvalues":
            ours[-1] = abs(ours[-1] - record["k"] * (record["k"] + 1))
        cells = list(map(format, ours, formats))
        if theirs := published_run(name, record):
            beside = map(format, theirs, (*formats[:-1], "g"))
            cells = [f"{a} ({b})" for a, b in zip(cells, beside, strict=True)]
        row = {key: record[key] for key in ("n", "k", "method")}
        rows.append(row | dict(zip(published.COLUMNS, cells, strict=True)))
        if name == "eigenvalues":
            rows[-1]["error of the cost"] = rows[-1].pop("cost")
    measure.print_table(f"{name}: this run (the paper at n=1000, on another machine)", rows)


def print_iteration_costs(records):
    times = {(r["k"], r["method"]): r["seconds"] / r["iterations"] for r in records}
    for k, method in times:
        if method == "R-CG" and (k, "R-SD") in times:
            ratio = times[k, "R-CG"] / times[k, "R-SD"]
            print(f"At k={k} an iteration of R-CG costs {ratio:.1f} of R-SD")


def print_eigenvalues(records):
    rows = []
    for record in records:
        values = {record["method"]: record["values"]}
        if published_run("eigenvalues", record):
            errors = 1e-15 * np.array(published.EIGENVALUE_ERRORS[record["method"]])
            values["(the paper)"] = np.arange(1, 6) + errors
        for label, row in values.items():
            cells = {f"d{j}": f"{value:.15f}" for j, value in enumerate(row, start=1)}
            rows.append({"n": record["n"], "method": label, **cells})
    measure.print_table("The recovered symplectic eigenvalues", rows)


def plot(name, records, folder):
    groups = [list(g) for _, g in itertools.groupby(records, lambda r: (r["n"], r["k"]))]
    figure, panels = measure.new_figure(len(groups))
    for axes, group in zip(panels, groups, strict=True):
        for record in group:
            history, method = record["history"], record["method"]
            style = (
                {"lw": 0.7} if method in ("R-SD", "R-CG") else {"marker": ".", "zorder": 3}
            )
            color = f"C{methods.METHODS.index(method)}"
            # The start, at time 0, has no place on a logarithmic axis.
            seconds, norms = (values[1:] for values in history.values())
            axes.loglog(seconds, norms, label=method, color=color, **style)
        title = f"{name}, n = {group[0]['n']}, k = {group[0]['k']}"
        axes.set(xlabel="seconds", ylabel="gradient norm", title=title)
    panels[0].legend(loc="lower left")
    measure.save_figure(folder, name, figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--experiment", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    add("--method", nargs="+", choices=methods.METHODS, default=methods.METHODS)
    add("--n", type=int, help="half the number of rows (default: the paper's 1000)")
    add(
        "--k", type=int, nargs="+", help="half the number of columns (default: the paper's)"
    )
    add("--quick", action="store_true", help="one small size of each experiment")
    measure.add_output_option(parser)
    options = parser.parse_args(arguments)

    plan = {}
    for name in options.experiment:
        sizes = EXPERIMENTS[name][3 if options.quick else 2]
        n = sizes[0][0] if options.n is None else options.n
        plan[name] = [(n, k) for k in options.k or [k for _, k in sizes]]
        smallest = {"nearest": 1, "eigenvalues": 10, "decomposition": 40}[name]
        if n < smallest or not all(1 <= k <= n for _, k in plan[name]):
            parser.error(f"{name} needs n ≥ {smallest} and 1 ≤ k ≤ n, not {plan[name]}")

    results = {}
    for name, sizes in plan.items():
        results[name] = records = run_experiment(name, sizes, options.method)
        print_runs(name, records)
        print_iteration_costs(records)
        if name == "eigenvalues":
            print_eigenvalues(records)
        measure.save_json(options.output, "paper", results)
        plot(name, records, options.output)


if __name__ == "__main__":
    main()
