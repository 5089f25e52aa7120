"""Natural frequencies and mode shapes of a structure, from its assembled matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..linalg import from_xxpp
from ..linalg.intake import as_skew, as_symmetric
from ..linalg.ordering import ORDERINGS
from ..linalg.semidefinite import require_semidefinite
from ..linalg.symmetric import Explicit
from ..validation import Array, Seed, as_count, require_option
from .driver import Settings, warn_unless_converged
from .eigenpairs import EigenpairsResult
from .spectra.mechanical import Gyroscopic, Standing, StandingSearch
from .spectra.modes import Modes, inner, mapped, phases
from .spectra.outcome import search_verdict
from .spectra.search import Search


@dataclass(frozen=True, eq=False)
class NormalModesResult(EigenpairsResult):
    """What `normal_modes` returns: an `EigenpairsResult` for the energy, and the shapes.

    Attributes:
        shapes: The mode shapes φ, of shape (n, k), with φᴴMφ = 1 and the largest entry real
            and positive. They are complex if `gyroscopic` is given, and the motion is then
            Re(φ exp(iωt)).
    """

    shapes: Array


def normal_modes(
    stiffness: Any,
    mass: Any,
    k: int,
    *,
    gyroscopic: Any = None,
    ordering: str = "xxpp",
    tolerance: float = 1e-9,
    max_iterations: int = 500,
    seed: Seed = 0,
    verbosity: int = 0,
) -> NormalModesResult:
    """Return the k lowest natural frequencies of Mq″ + Gq′ + Kq = 0, in rad/s.

    The symplectic `vectors` are in (q, p), with p = Mq′ + Gq/2. Rigid-body modes have the
    value 0 and are marked `free`, unless G couples two of them into one pair.

    Args:
        stiffness: K, symmetric positive semidefinite and of shape (n, n): array-like or
            SciPy sparse. It includes any centrifugal terms.
        mass: M, likewise, or a `LinearOperator`. It may be singular.
        k: The number of modes, at most the number of finite frequencies.
        gyroscopic: G, skew-symmetric, in any form that `mass` takes.
        ordering: "xxpp" or "xpxp", for the rows and columns of `vectors`.
        tolerance: The bound on `residuals`.
        max_iterations: The most cycles of ARPACK.
        seed: An int or a NumPy Generator, for the random start.
        verbosity: 1 prints the progress.

    Raises:
        ValueError: If a matrix has the wrong shape or symmetry, is complex or not finite,
            if K or M is indefinite, if they share a null vector, or if k is too large.

    Warns:
        RuntimeWarning: If it does not converge.
    """
    settings = Settings(tolerance, max_iterations, verbosity)
    require_option(ordering, ORDERINGS, "ordering")
    K = as_symmetric(stiffness, "stiffness", even=False)
    M = as_symmetric(mass, "mass", K.size, even=False)
    G = None if gyroscopic is None else as_skew(gyroscopic, "gyroscopic", K.size)
    if (k := as_count(k, "k")) > K.size:
        raise ValueError(f"k must not exceed the {K.size} degrees of freedom, but is {k}")
    if not isinstance(K, Explicit):
        raise ValueError("stiffness is factored, so it cannot be a LinearOperator")
    if isinstance(M, Explicit):
        require_semidefinite(M)
    standing = Standing(K, M)
    pencil = standing if G is None else Gyroscopic(standing, G)
    kind = StandingSearch if G is None else Search
    search = kind(pencil, settings, np.random.default_rng(seed))
    zero = pencil.zero_modes.pick(np.s_[:k])
    modes = zero.join(search.run(k - len(zero.values)))
    if len(modes.values) < k:
        raise ValueError(
            f"k is {k}, but the singular mass leaves only {len(modes.values)} finite "
            "frequencies"
        )
    run = search_verdict(modes, search, settings)
    warn_unless_converged(run, "normal_modes")
    modes = modes._replace(
        vectors=modes.vectors * phases(modes.vectors[: K.size], modes.free)
    )
    values, S, shapes = (
        _travelling(pencil, standing, modes)
        if isinstance(pencil, Gyroscopic)
        else _standing(standing, modes)
    )
    return NormalModesResult(
        values,
        np.ascontiguousarray(from_xxpp(S, ordering)),
        modes.residuals,
        run.converged,
        run.iterations,
        run.reason,
        modes.free,
        shapes if gyroscopic is None else shapes.astype(complex),
    )


def _standing(pencil: Standing, modes: Modes) -> tuple[Array, Array, Array]:
    """Return frequencies, basis and shapes. The pairs are (φ/√ω, 0) and (0, Mφ√ω)."""
    values, shapes = np.sqrt(modes.values), modes.vectors
    scales = np.sqrt(values + modes.free)
    S = scipy.linalg.block_diag(shapes / scales, pencil.M.multiply(shapes) * scales)
    return values, S, shapes


def _travelling(
    pencil: Gyroscopic, standing: Standing, modes: Modes
) -> tuple[Array, Array, Array]:
    """Return the same for complex modes in (q, v)."""
    Z = mapped(pencil.canonical, modes.vectors)
    shapes = Z[: standing.K.size]
    shapes = np.where(modes.free, shapes.real, shapes)
    masses = inner(shapes, mapped(standing.M.multiply, shapes))
    shapes /= np.sqrt(np.where(masses > 0, masses, 1))
    return modes.values, np.hstack([Z.real, Z.imag]), shapes
