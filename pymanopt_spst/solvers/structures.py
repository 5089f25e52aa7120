"""Natural frequencies and mode shapes of a structure, from its assembled matrices."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..linalg import from_xxpp
from ..linalg.balance import unit_diagonal_weights
from ..linalg.columns import inner, mapped, phases
from ..linalg.intake.matrices import as_precision
from ..linalg.ordering import ORDERINGS
from ..linalg.semidefinite import is_clearly_definite, rank_among
from ..linalg.symmetric import Explicit, NotDefiniteError, Symmetric
from ..validation import Array, Seed, as_count, require_option
from .eigenpairs import EigenpairsResult
from .ritz import krylov_basis
from .runs import Run, Settings, warn_unless_converged
from .spectra.lanczos import StandingSearch
from .spectra.mechanical import MECHANISM, Gyroscopic, Standing
from .spectra.modes import Modes
from .spectra.outcome import search_verdict
from .spectra.search import Search
from .spectra.zero_modes import zero_modes
from .supports import Structure, read_structure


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
    fixed: Any = None,
    precision: float | None = None,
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

    K and M may each be one triangle. A support may be a row and column that are empty in
    both, a unit row of K over an empty row of M, or a Lagrange multiplier. Results keep
    that numbering, with zeros at the supports and the multipliers.

    Args:
        stiffness: K, symmetric positive semidefinite and of shape (n, n): array-like or
            SciPy sparse. It includes any centrifugal terms.
        mass: M, likewise, or its diagonal as a vector. It may be singular. A
            `LinearOperator` is taken to be semidefinite until a vector disproves it.
        k: The number of modes, at most the number of finite frequencies.
        fixed: The unknowns to hold at zero, as indices or a mask.
        precision: The relative accuracy of the entries. None infers it from their type
            and their digits. A mode whose energy it cannot tell from 0 is rigid.
        gyroscopic: G, skew-symmetric, as a matrix or a `LinearOperator`.
        ordering: "xxpp" or "xpxp", for the rows and columns of `vectors`.
        tolerance: The bound on `residuals`.
        max_iterations: The most cycles of ARPACK.
        seed: An int or a NumPy Generator, for the random start.
        verbosity: 1 prints the progress.

    Raises:
        ValueError: If a matrix has the wrong shape or symmetry, is complex or not finite,
            if K or M is indefinite, if they share a null vector, or if k is too large.

    Warns:
        RuntimeWarning: If it does not converge, the precision leaves a frequency uncertain
            by more than 1%, or a mode looks like a support that belongs in `fixed`.
    """
    settings = Settings(tolerance, max_iterations, verbosity)
    require_option(ordering, ORDERINGS, "ordering")
    precision = None if precision is None else as_precision(precision)
    structure = read_structure(stiffness, mass, gyroscopic, fixed, precision)
    size = structure.K.size
    if (k := as_count(k, "k")) > size:
        raise ValueError(f"k must not exceed the {size} degrees of freedom, but is {k}")
    modes, run = _lowest_modes(structure, k, settings, np.random.default_rng(seed))
    warn_unless_converged(run, "normal_modes")
    parts = [
        structure.motions @ Z for Z in np.split(modes.vectors, len(modes.vectors) // size)
    ]
    parts = [Z * phases(parts[0], modes.free) for Z in parts]
    assemble = _standing if len(parts) == 1 else _travelling
    values, S, shapes = assemble(structure, modes, *parts)
    if (held := structure.suspects[shapes[structure.suspects].any(axis=1)]).size:
        masses = np.abs(shapes[held] * mapped(structure.mass, shapes)[held])
        if (held := held[masses.max(axis=1) > 1e-6]).size:
            warnings.warn(
                f"Some of these modes move only the unknowns {held[:10].tolist()}, which "
                "are tied to no other. If their unit rows and columns stand for supports, "
                "the modes are false: list all such rows in fixed. If not, pass fixed=[]",
                RuntimeWarning,
                stacklevel=2,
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


def _lowest_modes(
    structure: Structure, k: int, settings: Settings, generator: np.random.Generator
) -> tuple[Modes, Run]:
    K, M = structure.K, structure.M
    standing = Standing(K, M, _is_definite(M))
    search: Search
    if structure.G is None:
        standing.factor()
        search = StandingSearch(
            standing, standing.measure(standing.null), settings, generator
        )
        modes, is_clear = search.lowest(k)
    else:
        pencil = Gyroscopic(standing, structure.G, k)
        try:
            zero = zero_modes(pencil)
        except NotDefiniteError:
            raise ValueError(MECHANISM) from None
        search = Search(pencil, zero, settings, generator)
        modes = zero.pick(np.s_[:k]).join(search.run(k - len(zero.values)))
        is_clear = pencil.is_sure_of(modes)
    if isinstance(M, Explicit) and not standing.has_definite_mass:
        # Rounding may have lent a little mass to a motion that has none.
        is_massless, _ = rank_among(M, modes.vectors[: M.size])
        modes = modes.pick(~is_massless | (modes.values == 0))
        is_clear &= rank_among(M, modes.vectors[: M.size, modes.values > 0]).is_clear
    if len(modes.values) < k:
        raise ValueError(
            f"k is {k}, but the singular mass leaves only {len(modes.values)} finite "
            "frequencies"
        )
    return modes, search_verdict(modes, search, is_clear, settings)


def _is_definite(M: Symmetric) -> bool:
    """Tell whether that is certain, and refuse a mass that is found to be indefinite."""
    if isinstance(M, Explicit):
        return is_clearly_definite(M)
    scaled = M.rescaled(np.arange(M.size), unit_diagonal_weights(M))
    x = np.random.default_rng(0).standard_normal((M.size, 1))
    scaled.root_on(krylov_basis(scaled.multiply, x, 30))
    return False


def _standing(structure: Structure, modes: Modes, shapes: Array) -> tuple[Array, ...]:
    """Return frequencies, basis and shapes. The pairs are (φ/√ω, 0) and (0, Mφ√ω)."""
    values = np.sqrt(modes.values)
    scales = np.sqrt(values + modes.free)
    S = scipy.linalg.block_diag(shapes / scales, structure.mass(shapes) * scales)
    return values, S, shapes


def _travelling(
    structure: Structure, modes: Modes, q: Array, v: Array
) -> tuple[Array, ...]:
    """Return the same for complex modes in (q, v)."""
    assert structure.gyroscopic is not None
    Z = np.vstack([q, mapped(structure.mass, v) + 0.5 * mapped(structure.gyroscopic, q)])
    shapes = np.where(modes.free, q.real, q)
    masses = inner(shapes, mapped(structure.mass, shapes))
    shapes /= np.sqrt(np.where(masses > 0, masses, 1))
    return modes.values, np.hstack([Z.real, Z.imag]), shapes
