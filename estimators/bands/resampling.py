"""Artificial samples from one dataset's VAR.

A scheme takes u [T, K] and the instruments z [T, count], NaN where they are not observed, and returns a
function of a generator and a number of draws that gives u* [draw, T, K] and z* [draw, T, count]. The
built-in ones return a ``Resampler``, which can also say what it would draw, without the copying.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simstudy.linear import Array, Indices, ReducedForm, resample_var

from .varied_forms import chunk_size, chunks

Sampler = Callable[[np.random.Generator, int], tuple[Array, Array]]
Multipliers = Literal["mammen", "rademacher", "normal"]
Start = Literal["first", "random"]

# A shorter stretch of the sample is too short to be resampled by itself.
_SHORTEST_STRETCH = 30
# About how many numbers the samples that are simulated together hold.
_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Resampler:
    """u*ₜ = wₜ·u[dateₜ] − centreₜ and z*ₜ = wₜ·z[dateₜ]."""

    residuals: Array
    instruments: Array
    centres: Array
    draw: Callable[[np.random.Generator, int], tuple[Indices, Array | None]]
    """Gives the dates and the weights of some draws, each [draw, T]. No weights means that all are 1."""

    def __call__(self, rng: np.random.Generator, draws: int) -> tuple[Array, Array]:
        dates, weights = self.draw(rng, draws)
        factors = 1.0 if weights is None else weights[:, :, None]
        return factors * self.residuals[dates] - self.centres, factors * self.instruments[dates]


def artificial_samples(
    world: ReducedForm,
    pool: Array,
    scheme: Callable[[Array, Array], Sampler],
    rng: np.random.Generator,
    draws: int,
    horizon: int,
    start: Start = "first",
) -> Iterator[tuple[range, Array, dict[str, Array]]]:
    """Samples from the one VAR of ``world``, which resample the residuals ``pool``.

    Yields a few at a time: their numbers, the data [draw, T, K], and each instrument [draw, T − p].
    """
    names = list(world.instruments)
    # Residuals vary less than errors do. This makes the estimate the truth of the artificial samples.
    pool = _in_two_blocks(world, pool) if world.block else _rescaled(pool, np.diagonal(world.sigma[0]))
    sampler = scheme(pool, np.array([world.instruments[name][0] for name in names]).reshape(-1, len(pool)).T)
    deterministic = world.at_periods(world.exogenous[:1])[0] @ world.exogenous_coefficients[0].T
    process = Process(world.coefficients[0], deterministic, world.data[0], start, world.kept)
    for numbers, data, series in process.samples(sampler, rng, draws, chunk_size(world, horizon)):
        yield numbers, data, dict(zip(names, series, strict=True))


def _rescaled(pool: Array, variances: Array) -> Array:
    scaled: Array = pool * np.sqrt(np.mean(variances / pool.var(axis=0)))
    return scaled


def _in_two_blocks(world: ReducedForm, pool: Array) -> Array:
    """The block's residuals, and what they leave of the others, each have their own degrees of freedom."""
    rows, sigma = world.block_rows, world.sigma[0]
    effects = np.linalg.solve(sigma[np.ix_(rows, rows)], sigma[rows])
    others = np.delete(np.arange(len(sigma)), rows)
    scaled: Array = _rescaled(pool[:, rows], np.diagonal(sigma)[rows]) @ effects
    left = np.diagonal(sigma - sigma[:, rows] @ effects)
    scaled[:, others] += _rescaled((pool - pool[:, rows] @ effects)[:, others], left[others])
    return scaled


@dataclass(frozen=True, eq=False)
class Process:
    """A VAR that runs on from p periods of the data: the first, or a block at a random date.

    Where periods are left out, each stretch between them runs on by itself in that way.
    """

    coefficients: Array
    """[lag, equation, variable]."""
    deterministic: Array
    """[T − p, K]."""
    data: Array
    """[T, K]."""
    start: Start
    periods: Indices | None = None
    """The rows of the data to simulate, if not all from p on. Residuals and ``deterministic`` have these
    alone. Rows that neither are simulated nor start a stretch are NaN."""

    def samples(
        self, sampler: Sampler, rng: np.random.Generator, draws: int, step: int
    ) -> Iterator[tuple[range, Array, list[Array]]]:
        """A few at a time: their numbers, the data [draw, T, K], and each instrument [draw, T − p].

        Random numbers are taken for ``step`` draws at once, which decides their order.
        """
        if not isinstance(sampler, Resampler):
            for numbers in chunks(draws, step):
                u, z = sampler(rng, len(numbers))
                dates = np.arange(u.shape[0] * u.shape[1]).reshape(u.shape[:2])
                data = self._run(rng, self.deterministic, u.reshape(dates.size, -1), dates, None)
                yield numbers, data, list(np.moveaxis(z, 2, 0))
            return
        deterministic = self.deterministic - sampler.centres
        # Small chunks are simulated together.
        for numbers in chunks(draws, step * min(max(round(_AT_ONCE / (step * deterministic.size)), 1), 4)):
            drawn = [sampler.draw(rng, len(some)) for some in chunks(len(numbers), step)]
            dates = _joined([own for own, _ in drawn])
            weights = None if drawn[0][1] is None else _joined([own for _, own in drawn if own is not None])
            series = [z.take(dates) for z in sampler.instruments.T]
            series = series if weights is None else [z * weights for z in series]
            yield numbers, self._run(rng, deterministic, sampler.residuals, dates, weights), series

    def _run(
        self,
        rng: np.random.Generator,
        deterministic: Array,
        errors: Array,
        dates: Indices,
        weights: Array | None,
    ) -> Array:
        coefficients, lags, draws = self.coefficients[None], len(self.coefficients), len(dates)
        if self.periods is None:
            start = starting_values(self.data, lags, self.start, rng, draws)
            return resample_var(coefficients, start, deterministic, errors, dates, weights)
        data = np.full((draws, *self.data.shape), np.nan)
        edges = [0, *np.flatnonzero(np.diff(self.periods) > 1) + 1, len(self.periods)]
        for own in starmap(slice, pairwise(edges)):
            first, last = self.periods[own][[0, -1]]
            ends = rng.choice(self.periods, draws) if self.start == "random" else np.array([first])
            start = self.data[ends[:, None] + np.arange(-lags, 0)]
            data[:, first - lags : last + 1] = resample_var(
                coefficients,
                start,
                deterministic[own],
                errors,
                dates[:, own],
                None if weights is None else weights[:, own],
            )
        return data


def starting_values(data: Array, lags: int, start: Start, rng: np.random.Generator, draws: int) -> Array:
    """p periods of ``data`` [T, K] for each draw, [draw or 1, p, K]."""
    if start == "first":
        return data[None, :lags]
    return data.take(rng.integers(len(data) - lags + 1, size=(draws, 1)) + np.arange(lags), axis=0)


def _joined(pieces: list[Array], axis: int = 0) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=axis)


def blocks(residuals: Array, instruments: Array, length: int | None) -> Resampler:
    """Overlapping blocks of (u, z), with u centred for its place in the block (Jentsch and Lunsford 2019).

    The stretches between the dates at which an instrument starts or ends are each resampled within
    themselves, so that an instrument keeps its dates. A ``length`` of 1 is the residual bootstrap.
    """
    plans, means = [], []
    for start, stop in _stretches(instruments, max(_SHORTEST_STRETCH, 2 * (length or 0))):
        periods = stop - start
        own = length or max(1, min(round(1.5 * periods ** (1 / 3)), periods // 3))
        centres = sliding_window_view(residuals[start:stop], periods - own + 1, axis=0).mean(axis=2)
        plans.append((start, periods, own))
        means.append(centres[np.arange(periods) % own])

    def draw(rng: np.random.Generator, draws: int) -> tuple[Indices, None]:
        pieces = []
        for start, periods, own in plans:
            dates = rng.integers(start, start + periods - own + 1, size=(draws, math.ceil(periods / own)))
            if own > 1:
                blocks, places = np.divmod(np.arange(periods), own)
                dates = dates.take(blocks, axis=1)
                dates += places
            pieces.append(dates)
        return _joined(pieces, axis=1), None

    return Resampler(residuals, instruments, np.concatenate(means), draw)


def _stretches(instruments: Array, shortest: int) -> list[tuple[int, int]]:
    periods, cuts = len(instruments), [0]
    spans = [np.flatnonzero(~np.isnan(series)) for series in instruments.T]
    for cut in sorted({int(end) for seen in spans if len(seen) for end in (seen[0], seen[-1] + 1)}):
        if min(cut - cuts[-1], periods - cut) >= shortest:
            cuts.append(cut)
    return list(pairwise([*cuts, periods]))


def wild(residuals: Array, instruments: Array, multipliers: Multipliers) -> Resampler:
    """(uₜ, zₜ − z̄) times one multiplier ηₜ for each date, scaled so that the mean of η² is 1.

    The products uu′ and uz are weighted by η², so they vary as they should only if Var(η²) = 1. That holds
    for Mammen's two-point law. It is 0 for Rademacher's, and 2 for the normal.
    """

    def draw(rng: np.random.Generator, draws: int) -> tuple[Indices, Array]:
        shape = (draws, len(residuals))
        if multipliers == "normal":
            weights = rng.standard_normal(shape)
        else:
            high = (1 + math.sqrt(5)) / 2 if multipliers == "mammen" else 1.0
            weights = np.where(rng.random(shape) < 1 / (1 + high**2), high, -1 / high)
        weights /= np.sqrt((weights**2).mean(axis=1, keepdims=True))
        return np.broadcast_to(np.arange(len(residuals)), shape), weights

    return Resampler(residuals, instruments - np.nanmean(instruments, axis=0), np.zeros_like(residuals), draw)
