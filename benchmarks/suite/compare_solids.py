"""`normal_modes` beside `eigsh` on steel solids, each in a process of its own."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh

import pymanopt_spst as spst

from . import inputs, measure

SOLIDS = {"bar": (80, 8, 8), "block": (20, 18, 16), "long bar": (196, 12, 12)}
MODES, SHIFT = 12, -1e4  # `eigsh` needs the shift for a free body


def _own_peak():
    """Return this process's. `getrusage` would count what its parent held."""
    status = Path("/proc/self/status")
    if not status.exists():
        return measure.peak_resident_bytes()
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def _solve(folder, is_ours, shift, rounds):
    K, M = (scipy.sparse.load_npz(f"{folder}/{name}.npz") for name in "KM")

    def run():
        if is_ours:
            return spst.normal_modes(K, M, MODES).values
        return np.sqrt(np.sort(eigsh(K, MODES, M, sigma=shift)[0]).clip(0))

    seconds, values = measure.race({"": run}, rounds)[""]
    return seconds, _own_peak(), values


def _apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_solve, *arguments).result()


def _row(name, cells, clamped):
    K, M = inputs.solid(cells, clamped=clamped)
    with tempfile.TemporaryDirectory() as folder:
        scipy.sparse.save_npz(f"{folder}/K.npz", K, compressed=False)
        scipy.sparse.save_npz(f"{folder}/M.npz", M, compressed=False)
        options = 0 if clamped else SHIFT, 3 if name == "bar" else 1
        ours, theirs = (_apart(folder, is_ours, *options) for is_ours in (True, False))
    ratios = ours[2][ours[2] > 0] / theirs[2][ours[2] > 0]
    return {
        "solid": f"{name}, {'clamped' if clamped else 'free'}",
        "unknowns": K.shape[0],
        "ours, s": ours[0],
        "eigsh, s": theirs[0],
        "time ratio": ours[0] / theirs[0],
        "memory ratio": ours[1] / theirs[1],
        "values differ by": f"{np.abs(ratios - 1).max():.0e}",
    }


def solids(quick):
    if not measure.is_installed("skfem"):
        return None
    cases = [("block", (6, 2, 2), False)]
    if not quick:
        cases = [(*pair, clamped) for pair in SOLIDS.items() for clamped in (False, True)]
    rows = [_row(*case) for case in cases]
    measure.print_table(f"normal_modes against eigsh, {MODES} modes of a solid", rows)
    return rows
