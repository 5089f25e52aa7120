"""A basis for snapshots in an HDF5 file, which are never in memory all at once."""

import dask.array as da
import h5py
import numpy as np

from pymanopt_spst import proper_symplectic_decomposition

n, k = 50_000, 5
x, t = da.linspace(0, 1, n, chunks=10_000)[:, None], np.linspace(0, 0.2, 40)
phase = (x - 0.3 - t) / 0.08
q = da.exp(-(phase**2))  # a travelling pulse, which stands in for a simulation's output
da.concatenate([q, 2 * phase / 0.08 * q]).to_hdf5("snapshots.h5", "states")

with h5py.File("snapshots.h5", "a") as file:
    snapshots = da.from_array(file["states"], chunks=(10_000, -1))
    result = proper_symplectic_decomposition(snapshots, k, weight="invariant")
    # The basis is lazy and reads the snapshots, so store it while the file is open.
    da.store(result.basis, file.require_dataset("basis", result.basis.shape, float))
print(f"Relative error {result.relative_error:.3e}, at least {result.lower_bound:.3e}")
