"""Exact summaries of many draws, in bounded memory.

A *cell* is one number that every draw has, such as one response at one horizon. Draws are summarised
in *sheets*, arrays [some cells, all draws] that together hold every cell in order.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from tempfile import TemporaryFile
from typing import IO, Annotated, Self

import numpy as np
from pydantic import Field

from simstudy.linear import Array, Mask, ReducedForm, copy_transposed, dense
from simstudy.plugins import Estimates, Pipeline, Quantity, Response

from .order_statistics import Combinations, order_statistics

DrawCount = Annotated[int, Field(ge=1, le=1_000_000)]

ONE = np.ones(1, bool)
"""Marks the only dataset of a result."""
SHEET = 2**16
"""About how many numbers a sheet holds: few enough to stay in the processor's cache."""
_IN_MEMORY = 2**25


def reported(pipeline: Pipeline) -> list[Quantity]:
    """The quantity, and then the whole response if the quantity is a part of it."""
    return [pipeline.quantity, Response()] if pipeline.quantity.is_part else [pipeline.quantity]


def cells_of(pipeline: Pipeline, form: ReducedForm, impact: Array) -> Array:
    """All that is reported, scaled, [draw, cell]."""
    parts = [pipeline.values(form, impact, each).reshape(len(form), -1) for each in reported(pipeline)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def unfold(pipeline: Pipeline, cells: Array, part: int = 0) -> Array:
    """One dataset's [cell, ...] as [1, shock, response, horizon, ...]. Part 1 is the whole response."""
    unfolded: Array = cells.reshape(-1, 1, *pipeline.target.shape, *cells.shape[1:])[part]
    return unfolded


def as_estimates(pipeline: Pipeline, cells: Array) -> Estimates:
    """One dataset's point estimates from its cells."""
    total = unfold(pipeline, cells, 1) if pipeline.quantity.is_part else None
    return Estimates(unfold(pipeline, cells), total=total)


class DrawStore:
    """Takes draws a few at a time and gives them back as sheets. Past 32 MB they wait in a temporary file."""

    def __init__(self) -> None:
        self._held: list[Array] = []
        self._file: IO[bytes] | None = None
        self._filed: list[int] = []
        self._cells = self._draws = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.clear()
        if self._file is not None:
            self._file.close()

    def __len__(self) -> int:
        return self._draws

    def add(self, values: Array) -> Mask:
        """Keep those of ``values`` [draw, cell] that are finite throughout, and say which they are.

        They are not copied, so the caller must leave them as they are.
        """
        kept = np.ones(len(values), bool)
        # One sum of squares is the quickest proof that all are finite.
        if not np.isfinite(np.vdot(values, values)):
            kept = np.asarray(np.isfinite(values).all(axis=1))
            values = values[kept]
        self._cells, self._draws = values.shape[1], self._draws + len(values)
        if 8 * self._cells * self._draws <= _IN_MEMORY:
            self._held.append(dense(values))
        elif len(values):
            self._file = self._file or TemporaryFile()  # noqa: SIM115
            self._file.write(dense(values.T).data)
            self._filed.append(len(values))
        return kept

    def sheets(self) -> Iterator[Array]:
        # Reading from the file costs a call for each chunk of draws, so it is done less often.
        step = max(1, (8 if self._filed else 2) * SHEET // max(self._draws, 1))
        for first in range(0, self._cells, step):
            sheet, done = np.empty((min(step, self._cells - first), self._draws)), 0
            for values in self._held:
                copy_transposed(values, first, sheet, done)
                done += len(values)
            if self._filed:
                np.concatenate(list(self._read(first, len(sheet))), axis=1, out=sheet[:, done:])
            yield sheet

    def _read(self, first: int, cells: int) -> Iterator[Array]:
        done = 0
        for length in self._filed:
            assert self._file is not None
            self._file.seek(8 * (done * self._cells + first * length))
            yield np.frombuffer(self._file.read(8 * cells * length)).reshape(cells, length)
            done += length

    def draw(self, index: int) -> Array:
        """All the cells of one draw."""
        for values in chain(self._held, (part.T for part in self._read(0, self._cells))):
            if index < len(values):
                return np.array(values[index])
            index -= len(values)
        raise IndexError("the store has no such draw")


@dataclass(frozen=True, eq=False)
class Summary:
    """What is kept of the draws. Every array leads with the cells."""

    median: Array
    quantiles: Array
    lower: Array
    upper: Array
    sample: Array
    nearest: int
    """The draw nearest the median if that was asked for, or else the first."""


def summarise(
    sheets: Iterable[Array | Combinations],
    draws: int,
    *,
    probabilities: Sequence[float] = (),
    levels: Sequence[float] = (),
    shortest: bool = False,
    keep: int = 0,
    nearest: bool = False,
) -> Summary:
    """Quantiles, intervals (equal-tailed or ``shortest``) and ``keep`` evenly spaced draws, in one pass.

    The quantiles are those of ``numpy.quantile``. The sample is padded with NaN if there are too few draws.
    """
    places = _places(draws, tuple(probabilities), tuple(levels))
    kept = np.arange(min(keep, draws)) * draws // max(min(keep, draws), 1)
    statistics, intervals, samples, distance = [], [], [], np.zeros(draws)
    for sheet in _formed(sheets, always=shortest or nearest):
        statistics.append(order_statistics(sheet, places.ranks))
        if isinstance(sheet, Combinations):
            samples.append(sheet.weights @ sheet.columns[:, kept])
            continue
        samples.append(sheet[:, kept])
        if shortest:
            intervals.append(_shortest(sheet, levels))
        if nearest:
            distance += _distance(sheet, *places.interpolate(statistics[-1])[:, :3].T)
    found, asked = places.interpolate(np.concatenate(statistics)), 3 + len(probabilities)
    ends, sample = (
        np.concatenate(intervals) if shortest else found[:, asked:],
        np.full((len(found), keep), np.nan),
    )
    sample[:, : len(kept)] = np.concatenate(samples)
    lower, upper = ends[:, : len(levels)], ends[:, len(levels) :]
    return Summary(found[:, 1], found[:, 3:asked], lower, upper, sample, int(np.argmin(distance)))


def equal_tailed(sheets: Iterable[Array], draws: int, levels: Sequence[float]) -> tuple[Array, Array]:
    """The ``lower`` and ``upper`` of ``summarise`` alone, each [cell, level]."""
    places = _Places(_tails(draws, levels), draws)
    ends = places.interpolate(np.concatenate([order_statistics(sheet, places.ranks) for sheet in sheets]))
    return ends[:, : len(levels)], ends[:, len(levels) :]


def _formed(sheets: Iterable[Array | Combinations], *, always: bool) -> Iterator[Array | Combinations]:
    """The same, with combinations multiplied out if that is needed, or is faster."""
    for sheet in sheets:
        if isinstance(sheet, Combinations) and (always or not sheet.is_cheap):
            step = max(1, SHEET // sheet.columns.shape[1])
            for first in range(0, len(sheet.weights), step):
                yield sheet.weights[first : first + step] @ sheet.columns
        else:
            yield sheet


class _Places:
    """Positions among sorted draws, counted from 0, and the ``ranks`` on either side of them."""

    def __init__(self, positions: Array, draws: int) -> None:
        below = positions.astype(np.intp)
        sides = np.stack([below, np.minimum(below + 1, draws - 1)])
        self.ranks = np.unique(sides)
        self._sides, self._shares = np.searchsorted(self.ranks, sides), positions - below

    def interpolate(self, statistics: Array) -> Array:
        low, high = statistics[:, self._sides[0]], statistics[:, self._sides[1]]
        between: Array = low + self._shares * (high - low)
        return between


@lru_cache(maxsize=64)
def _places(draws: int, probabilities: tuple[float, ...], levels: tuple[float, ...]) -> _Places:
    """Of the 16, 50 and 84% quantiles, of those asked for, and of the intervals' lower and upper ends."""
    quantiles = np.array([0.16, 0.5, 0.84, *probabilities]) * (draws - 1)
    return _Places(np.concatenate([quantiles, _tails(draws, levels)]), draws)


def _tails(draws: int, levels: Sequence[float]) -> Array:
    """The kth of n draws has k/(n + 1) of the distribution below it, on average."""
    tails = np.array([(1 + side * level) / 2 for side in (-1, 1) for level in levels])
    ends: Array = np.clip(tails * (draws + 1) - 1, 0, draws - 1)
    return ends


def _shortest(sheet: Array, levels: Sequence[float]) -> Array:
    """The ends of the shortest intervals that hold each level's share of draws: lower ends, then upper."""
    ordered, cells, draws = np.sort(sheet, axis=1), np.arange(len(sheet)), sheet.shape[1]
    ends = np.empty((len(sheet), 2, len(levels)))
    for i, level in enumerate(levels):
        span = min(int(np.ceil(level * draws)), draws - 1)
        start = np.argmin(ordered[:, span:] - ordered[:, : draws - span], axis=1)
        ends[:, 0, i], ends[:, 1, i] = ordered[cells, start], ordered[cells, start + span]
    return ends.reshape(len(sheet), -1)


def _distance(sheet: Array, low: Array, median: Array, high: Array) -> Array:
    """Each draw's squared distance from the medians, in units of the 16 to 84% ranges.

    Ratios may have no standard deviation. Cells that vary only by rounding are passed over.
    """
    varies = high - low > 1e-12 * np.abs(median)
    distance: Array = (((sheet[varies] - median[varies, None]) / (high - low)[varies, None]) ** 2).sum(axis=0)
    return distance
