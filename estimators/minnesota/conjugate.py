"""The normal-inverse-Wishart posterior.

With B = [D, A₁, …, Aₚ], the posterior is Σ ~ IW(CC′, ν) and vec B′ | Σ ~ N(vec B̄′, Σ ⊗ (R′R)⁻¹).
A conjugate prior is a few dummy observations, so one QR of [regressors, y] gives R, B̄ and C.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from simstudy.linear import Array, ReducedForm, compiled, dense

NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class NormalInverseWishart:
    """The posteriors of n datasets."""

    form: ReducedForm
    """Their centres, with NaN where there is none."""
    precision_root: Array
    """R, [n, k, k]."""
    scale_root: Array
    """C, [n, K, K], lower triangular."""
    freedom: int
    tightness: Array
    """[n]; infinite for the flat prior."""
    dummy_weights: Mapping[str, Array] = field(default_factory=dict)
    """The hyperparameter of each kind of dummy observation in use, [n]."""

    @property
    def hyperparameters(self) -> dict[str, Array]:
        return {"tightness": self.tightness, **self.dummy_weights}

    def draw(self, row: int, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        """One dataset's draws of B [draw, K, k] and of the Cholesky factor of Σ [draw, K, K]."""
        size, width = self.scale_root.shape[1], self.precision_root.shape[1]
        below, diagonal = np.empty((draws, size, size)), np.empty((draws, size))
        noise, root = np.empty((draws * size, width)), np.zeros((draws, size, size))
        _fill(rng, self.freedom, below.reshape(-1), diagonal, noise.reshape(-1))
        stacked = (noise @ self._spread[row]).reshape(draws, size, width)
        _combine(dense(self._centre[row]), dense(self.scale_root[row]), below, diagonal, stacked, root)
        return stacked, root

    @cached_property
    def _centre(self) -> Array:
        return self.form.stacked

    @cached_property
    def _spread(self) -> Array:
        return np.linalg.inv(self.precision_root).mT


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockPosterior(NormalInverseWishart):
    """The posteriors under block exogeneity.

    In the unrestricted posterior, the law of the other variables given the block is independent of the
    block's equations. It stays, and the posterior of the block's own VAR takes the place of the latter.
    """

    whole: NormalInverseWishart
    alone: NormalInverseWishart

    @classmethod
    def of(cls, form: ReducedForm, posterior: Callable[[ReducedForm], NormalInverseWishart]) -> Self:
        """From the function that gives the ``posterior`` of a VAR without restrictions."""
        whole, alone = posterior(replace(form, block=())), posterior(form.block_alone())
        own = {f"block_{name}": values for name, values in alone.hyperparameters.items()}
        return cls(
            whole.form.with_block(alone.form),
            whole.precision_root,
            whole.scale_root,
            whole.freedom,
            whole.tightness,
            {**whole.dummy_weights, **own},
            whole=whole,
            alone=alone,
        )

    def draw(self, row: int, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        whole, alone = (each.draw(row, rng, draws) for each in (self.whole, self.alone))
        return self.form.join_block(*whole, *alone)


@compiled
def _fill(rng: np.random.Generator, freedom: int, below: Array, diagonal: Array, noise: Array) -> None:
    """The numbers that NumPy would draw, in half its time, since it takes a branch on each normal's sign."""
    draws, size = diagonal.shape
    for i in range(len(below)):
        below[i] = rng.standard_normal()
    for d in range(draws):
        for j in range(size):
            diagonal[d, j] = math.sqrt(rng.chisquare(freedom - size + 1.0 + j))
    for i in range(len(noise)):
        noise[i] = rng.standard_normal()


@compiled
def _combine(centre: Array, scale: Array, below: Array, diagonal: Array, stacked: Array, root: Array) -> None:
    """P = CT⁻¹, and B = B̄ + P·noise in place of the noise. Bartlett's factor T is lower triangular, with T′T
    Wishart."""
    draws, size, width = stacked.shape
    for d in range(draws):
        for i in range(size - 1, -1, -1):
            for j in range(i + 1):
                column, total = i - j, scale[i, i - j]
                for later in range(column + 1, i + 1):
                    total -= root[d, i, later] * below[d, later, column]
                root[d, i, column] = total / diagonal[d, column]
            for k in range(width):
                total = centre[i, k]
                for j in range(i + 1):
                    total += root[d, i, j] * stacked[d, j, k]
                stacked[d, i, k] = total


def flat_posterior(form: ReducedForm) -> NormalInverseWishart:
    """Under Jeffreys's prior |Σ|^−(K+1)/2, centred on the least-squares fit."""
    if form.block:
        return BlockPosterior.of(form, flat_posterior)
    triangle = data_triangle(form)
    freedom = form.degrees_of_freedom
    return posterior_from(form, triangle, freedom, freedom, np.full(len(form), np.inf))


def data_triangle(form: ReducedForm) -> Array:
    """The R factor of [regressors, y], made square by rows of zeros where the periods are too few."""
    triangle = triangle_of(np.concatenate([form.regressors, form.outcomes], axis=2))
    return np.pad(triangle, ((0, 0), (0, triangle.shape[2] - triangle.shape[1]), (0, 0)))


def triangle_of(columns: Array) -> Array:
    """The R factor with no negative diagonal; all zero for a dataset that is not finite."""
    finite = np.asarray(np.isfinite(columns).all(axis=(1, 2)))
    triangle = np.asarray(np.linalg.qr(np.where(finite[:, None, None], columns, 0.0), "r"))
    signed: Array = triangle * np.where(np.diagonal(triangle, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, :, None]
    return signed


def posterior_from(
    form: ReducedForm, triangle: Array, freedom: int, divisor: int, tightness: Array
) -> NormalInverseWishart:
    """There is none where the factor is singular, or the tightness NaN."""
    pivots = np.diagonal(triangle, axis1=1, axis2=2)
    usable = (pivots > NEGLIGIBLE * np.abs(triangle).max(axis=1)).all(axis=1) & ~np.isnan(tightness)
    triangle[~usable] = np.eye(triangle.shape[1])
    size = len(form.variables)
    precision_root, scale_root = triangle[:, :-size, :-size], dense(triangle[:, -size:, -size:].mT)
    stacked = np.linalg.solve(precision_root, triangle[:, :-size, -size:]).mT
    stacked[~usable] = scale_root[~usable] = tightness[~usable] = np.nan
    centre = replace(form.with_stacked(stacked), root=scale_root / np.sqrt(divisor))
    return NormalInverseWishart(centre, precision_root, scale_root, freedom, tightness)
