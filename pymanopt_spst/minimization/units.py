"""The units in which to work on one factor of a manifold.

They are the scales in which the rows of the Hessian are of size 1, found from its products
with random signs (stochastic equilibration; Bradley and Murray). Where the Hessian sees
little or nothing, the point supplies a scale.
"""

import abc
import math
from dataclasses import dataclass, replace

import numpy as np
from pymanopt.manifolds import Euclidean
from pymanopt.manifolds.manifold import Manifold

from ..linalg.balance import balancing
from ..manifolds.base import SymplecticManifold
from ..manifolds.grassmann import SymplecticGrassmann
from ..validation import Array
from .scaled import Scaled, ScaledGrassmann, ScaledStiefel, Stretched, noise_on

_MODEST = 8.0
_SOFTEST = 1e4  # the most area that a pair's scales may span, over the point's own


@dataclass(frozen=True)
class Units(abc.ABC):
    """The scales of one factor."""

    factor: Manifold

    @abc.abstractmethod
    def manifold(self, times: float = 1.0) -> Scaled:
        """Return the factor in these units, all multiplied by `times`."""

    @abc.abstractmethod
    def probe(self, point: Array, generator: np.random.Generator) -> Array:
        """Return a random direction of the ambient space, with entries of size 1 here."""

    @abc.abstractmethod
    def equilibrated(self, responses: Array, zone: float) -> tuple["Units", float, bool]:
        """Return better units, the log of their common change, and whether there was more.

        Args:
            responses: The Euclidean Hessian's products with two probes.
            zone: The logarithm of a ratio of scales that is not worth a change.
        """

    @abc.abstractmethod
    def completed(self, point: Array, E: Array, cost: float) -> "Units":
        """Return these with a scale for all that the Hessian sees little or nothing of."""


def first_units(factor: Manifold, point: Array) -> Units:
    """Return a guess that knows of the point alone."""
    if isinstance(factor, SymplecticManifold):
        rows, columns = balancing(point)
        return _Matrix(factor, rows, columns, np.ones(len(rows), dtype=bool))
    if isinstance(factor, Euclidean):
        scales = np.full(point.shape, np.abs(point).max() or 1.0)
        return _Entries(factor, scales, np.ones(point.shape, dtype=bool))
    return _Whole(factor, 1.0, True)


@dataclass(frozen=True)
class _Matrix(Units):
    """A scale for each row, and one for each column."""

    rows: Array
    columns: Array
    is_seen: Array  # which rows the Hessian has
    density: float = 0.0  # from 0 for a diagonal Hessian to 1 for a dense one

    def manifold(self, times: float = 1.0) -> Scaled:
        is_quotient = isinstance(self.factor, SymplecticGrassmann)
        kind = ScaledGrassmann if is_quotient else ScaledStiefel
        return kind(self.factor, times * self.rows, self.columns)

    def probe(self, point: Array, generator: np.random.Generator) -> Array:
        return self.rows[:, None] * _signs(point.shape, generator) * self.columns

    def equilibrated(self, responses: Array, zone: float) -> tuple[Units, float, bool]:
        squares, level = _squares(self.rows[:, None] * responses * self.columns)
        by_row = squares.sum(axis=2)
        is_seen = (total := by_row.sum(axis=0)) > 0
        if not is_seen.any():
            return replace(self, is_seen=is_seen), 0.0, False
        # What is left to the columns, once each row has the size 1.
        by_column = (1 / np.where(is_seen, total, np.inf)) @ squares
        common, rows = _corrections(by_row / len(self.columns), 2, zone)
        columns = _corrections(by_column, 2, zone)[1]
        common += level
        units = _Matrix(
            self.factor,
            self.rows * np.exp(common + rows),
            self.columns * np.exp(columns),
            is_seen,
            min(1.0, len(self.columns) * _chance(by_row) / 2),
        )
        return units, common, bool(rows.any() or columns.any())

    def completed(self, point: Array, E: Array, cost: float) -> Units:
        # Scaling a dense Hessian by a modest factor only scatters its eigenvalues.
        rows, c = (_evened(x, _MODEST**self.density) for x in (self.rows, self.columns))
        n = len(rows) // 2
        lengths = np.linalg.norm(point / c, axis=1)
        if not self.is_seen.all():
            size = (lengths / rows)[self.is_seen].max(initial=0)
            if not size:  # the cost is linear here, so its change across the point will do
                size = math.sqrt(np.abs(E * point).sum() or abs(cost) or 1.0)
            # An unseen row gets its own length, or that at which its pair has the area 1.
            area = 1 / (size**2 * np.median(c.reshape(2, -1).prod(axis=0)))
            share = np.where(np.roll(self.is_seen, n), 1, 0.5)
            natural = rows * (area / (rows * np.roll(rows, n))) ** share
            rows = np.where(self.is_seen, rows, np.maximum(lengths / size, natural))
        # A pair that the Hessian hardly sees would soak up the whole step.
        own = np.linalg.norm(point / rows[:, None], axis=0).reshape(2, -1).prod(axis=0)
        excess = rows * np.roll(rows, n) * (own.max() / _SOFTEST)
        if excess.max() > 1:
            excess, V = np.maximum(excess, 1), lengths / rows + 1e-150
            rows = rows / np.clip(np.sqrt(excess * np.roll(V, n) / V), 1, excess)
        return replace(self, rows=rows, columns=c)


@dataclass(frozen=True)
class _Entries(Units):
    """A scale for each entry of a Euclidean space."""

    scales: Array
    is_seen: Array

    def manifold(self, times: float = 1.0) -> Scaled:
        return Scaled(self.factor, times * self.scales)

    def probe(self, point: Array, generator: np.random.Generator) -> Array:
        # Gaussian, since with one sample an entry, signs would often cancel exactly.
        sizes = generator.uniform(0.7, 1.3, point.shape)
        return self.scales * sizes * _signs(point.shape, generator)

    def equilibrated(self, responses: Array, zone: float) -> tuple[Units, float, bool]:
        squares, level = _squares(self.scales * responses)
        if not (is_seen := squares.sum(axis=0) > 0).any():
            return replace(self, is_seen=is_seen), 0.0, False
        common, others = _corrections(squares.reshape(2, -1), 1, zone)
        scales = self.scales * np.exp(common + level + others.reshape(is_seen.shape))
        return _Entries(self.factor, scales, is_seen), common + level, bool(others.any())

    def completed(self, point: Array, E: Array, cost: float) -> Units:
        if self.is_seen.any() or not (slope := np.linalg.norm(self.scales * E)):
            return self
        # The cost is linear here. Over this length it changes by as much as it is.
        length = max(np.linalg.norm(point / self.scales), abs(cost) / slope) or 1.0
        return replace(self, scales=self.scales * math.sqrt(length / slope))


@dataclass(frozen=True)
class _Whole(Units):
    """One scale for a manifold that has its own geometry."""

    scale: float
    is_seen: bool

    def manifold(self, times: float = 1.0) -> Scaled:
        return Stretched(self.factor, times * self.scale)

    def probe(self, point: Array, generator: np.random.Generator) -> Array:
        vector = noise_on(self.factor, point, generator)
        length = self.factor.norm(point, vector) or 1.0
        return self.factor.embedding(point, vector) * (self.scale / length)

    def equilibrated(self, responses: Array, zone: float) -> tuple[Units, float, bool]:
        squares, level = _squares(self.scale * np.abs(responses))
        if not squares.any():
            return replace(self, is_seen=False), 0.0, False
        common = level - math.log(squares.sum() / 2) / 4
        return _Whole(self.factor, self.scale * math.exp(common), True), common, False

    def completed(self, point: Array, E: Array, cost: float) -> Units:
        # A curved manifold bends even a linear cost, by the gradient over its size.
        bend = np.linalg.norm(E) / (np.linalg.norm(point) or math.inf)
        curvature = bend + (self.scale**-2 if self.is_seen else 0)
        return replace(self, scale=curvature**-0.5) if curvature else self


def _signs(shape: tuple[int, ...], generator: np.random.Generator) -> Array:
    return np.copysign(1.0, generator.random(shape) - 0.5)


def _squares(responses: Array) -> tuple[Array, float]:
    """Return the squares over the largest, and the log of the scale that makes that 1."""
    largest = np.abs(responses).max() or 1.0
    return (responses / largest) ** 2, -math.log(largest) / 2


def _chance(squares: Array) -> float:
    """Return the mean square of the relative difference between the rows of two probes."""
    total = squares[0] + squares[1]
    return float(
        np.mean((2 * (squares[0] - squares[1])[total > 0] / total[total > 0]) ** 2)
    )


def _evened(scales: Array, ratio: float) -> Array:
    """Return one scale for x and one for p, if all are within `ratio` of those."""
    logs = np.log(scales).reshape(2, -1)
    centres = logs.mean(axis=1, keepdims=True)
    is_even = np.abs(logs - centres).max() < math.log(ratio)
    return np.repeat(np.exp(centres), logs.shape[1]) if is_even else scales


def _corrections(squares: Array, groups: int, zone: float) -> tuple[float, Array]:
    """Return the logs of the scales that make rows of size 1: their centre, and the rest.

    A well-scaled problem is left alone. So the rest is zero unless it is outside the zone,
    and more than the chance by which the two probes differ.

    Args:
        squares: The mean square of each row, for each probe.
        groups: How many equal runs of rows may have a unit in common, as x and p do.
        zone: As for `equilibrated`.
    """
    mean = 0.5 * (squares[0] + squares[1])
    is_seen = mean > 0
    logs = np.log(np.where(is_seen, mean, 1)) / -4
    if np.ptp(seen := logs[is_seen]) < zone:
        return float(seen.mean()), np.zeros(len(logs))
    variance = _chance(squares) / 40
    centres, rest = [], np.zeros(len(logs))
    for run in np.arange(len(logs)).reshape(groups, -1):
        run = run[is_seen[run]]
        centres.append(np.median(logs[run]) if len(run) else np.median(seen))
        rest[run] = logs[run] - centres[-1]
    is_clear = np.abs(rest) > max(zone, 5 * math.sqrt(variance))
    trust = max(0, 1 - variance / np.mean(rest[is_seen] ** 2)) if is_clear.any() else 0
    rest = np.where(is_clear, rest, trust * rest)
    common = float(np.mean(centres))
    if np.ptp(centres) > zone:
        rest += np.repeat(centres, len(logs) // groups) - common
    return common, rest
