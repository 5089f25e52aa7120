"""Timing, memory and reporting, shared by the benchmarks."""

import importlib.util
import json
import os
import platform
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pymanopt
import scipy

import pymanopt_spst


def timed(function):
    """Return the seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def race(functions, rounds, pause=0.2):
    """Return the median time of each function, and its last result.

    They take turns, so that a change in the machine's load falls on all alike. Each
    waits first, until the BLAS threads of the one before have stopped spinning.
    """
    times, results = {name: [] for name in functions}, {}
    for _ in range(rounds):
        for name, function in functions.items():
            time.sleep(pause)
            seconds, results[name] = timed(function)
            times[name].append(seconds)
    return {name: (float(np.median(times[name])), results[name]) for name in functions}


def compare(title, contenders, column, describe, rounds, calls=1):
    """Race functions, ours first, and print the times with a remark on each result.

    A function that is too quick to time alone runs `calls` times in a row.
    """

    def repeated(function):
        return lambda: [function() for _ in range(calls)][-1]

    results = race({name: repeated(f) for name, f in contenders.items()}, rounds)
    ours = next(iter(results.values()))[0]
    rows = [
        {
            "method": name,
            "seconds": t / calls,
            "ours over it": ours / t,
            column: describe(x),
        }
        for name, (t, x) in results.items()
    ]
    print_table(title, rows)
    return rows


def median_time(function, budget=0.2):
    """Return the median time of a call, over 3 calls or `budget` seconds if more."""
    function()
    times, deadline = [], time.perf_counter() + budget
    while len(times) < 3 or time.perf_counter() < deadline:
        times.append(timed(function)[0])
    return float(np.median(times))


def unit_time(n, k, budget=0.2):
    """Return the mean of the times of AᵀB and AC, for A, B (2n, 2k) and C (2k, 2k)."""
    A, B = np.random.default_rng(0).standard_normal((2, 2 * n, 2 * k))
    C = A[: 2 * k].copy()
    return (median_time(lambda: A.T @ B, budget) + median_time(lambda: A @ C, budget)) / 2


def peak_bytes(function):
    """Return the most memory that a call allocates at one time, its result included."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident_bytes():
    """Return the most memory that this process has held so far. It needs Unix."""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def is_installed(package):
    if importlib.util.find_spec(package) is None:
        print(f"\n{package} is skipped: it is not installed")
        return False
    return True


def print_table(title, rows):
    """Print a list of dicts as a Markdown table."""

    def text(value):
        if not isinstance(value, float):
            return str(value)
        return format(value, ".0f" if value >= 100 else ".3g")

    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, *([text(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in cells:
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |", flush=True)


def add_output_option(parser):
    parser.add_argument(
        "--output", type=Path, default=Path("results"), help="folder for JSON and plots"
    )


def save_json(folder, name, results):
    modules = (pymanopt_spst, pymanopt, np, scipy)
    machine = {
        "platform": platform.platform(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in modules},
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.json"
    content = {"machine": machine, "results": results}
    path.write_text(json.dumps(content, indent=1, default=lambda array: array.tolist()))
    print(f"\nWrote {path}")


def new_figure(panels):
    """Return a figure and its row of axes. It needs no display."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * panels + 0.6, 3.6), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def save_figure(folder, name, figure):
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := folder / f"{name}.png", dpi=100)
    print(f"Wrote {path}")
