"""Statistics that carry what each replication adds to their error.

To first order, statistic − expectation = Σᵣ influenceᵣ, a sum over independent replications. So the
Monte Carlo error is the root of Σᵣ influenceᵣ², and an average or a difference of statistics takes the
average or the difference of their influences. That one rule pairs estimators and pools over scenarios
and horizons, whatever random numbers they share.

Every array has the replications last, with NaN for those that do not enter.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from simstudy.analysis.measures.deviations import Deviations, EventDeviations, both, count
from simstudy.linear import Array, Indices, Mask

_CANCELLED = 1e-3
"""A sum of squares that is this small beside those of its terms has lost digits, and is found directly."""
_WORTH_SEARCHING = 256
"""Fewer replications are sorted again sooner than they are searched."""


@dataclass(frozen=True)
class Influence:
    """A sum of terms, each a factor [...] times deviations [..., replication].

    Many measures are multiples of a few deviations, so the products are left undone for as long as possible.
    With no terms, it is that of a number which has no Monte Carlo error.
    """

    terms: tuple[tuple[Array, Deviations], ...] = ()

    @classmethod
    def of(cls, values: Array) -> "Influence":
        return cls(((np.ones(values.shape[:-1]), Deviations(values)),))

    def __mul__(self, slope: Array | float) -> "Influence":
        return Influence(tuple((factor * slope, deviations) for factor, deviations in self.terms))

    def __add__(self, other: "Influence") -> "Influence":
        return Influence(self.terms + other.terms)

    def __sub__(self, other: "Influence") -> "Influence":
        return self + other * -1.0

    def times_each(self, weights: Array) -> "Influence":
        """With one more dimension, along which it is multiplied by ``weights``."""
        return Influence(tuple((factor[..., None] * weights, each.widened()) for factor, each in self.terms))

    def values(self) -> Array:
        """[..., replication]."""
        with np.errstate(all="ignore"):
            return sum((factor[..., None] * each.values for factor, each in self.terms), np.zeros(1))

    def sum_of_squares(self) -> Array:
        own, overflowed = np.zeros(()), np.zeros((), bool)
        for factor, deviations in self.terms:
            squares = deviations.sum_of_squares
            own, overflowed = own + factor**2 * squares, overflowed | np.isinf(squares)
        total = own
        for (factor, deviations), (other_factor, others) in combinations(self.terms, 2):
            total = total + 2 * factor * other_factor * deviations.dot(others)
        if (doubtful := (total < _CANCELLED * own) | overflowed).any():
            values = self._at(doubtful).values()
            total = np.array(total)
            total[doubtful] = np.vecdot(values, values)
        return total

    def weighted_sum(self, weights: Array, axes: tuple[int, ...]) -> Array:
        """[the other axes, replication]. A cell with no weight is left out, even if it has no influence."""
        kept = [length for axis, length in enumerate(weights.shape) if axis not in axes]
        parts = [
            deviations.weighted_sum(np.where(weights > 0, weights * factor, 0), weights > 0, axes)
            for factor, deviations in self.terms
        ]
        return reduce(np.add, parts) if parts else np.zeros([*kept, 1])

    def _at(self, cells: Mask) -> "Influence":
        terms = ((np.broadcast_to(factor, cells.shape)[cells], each.at(cells)) for factor, each in self.terms)
        return Influence(tuple(terms))


@dataclass(frozen=True)
class Score:
    value: Array
    influence: Influence
    """Zero for a replication that does not enter."""
    entered: Mask
    """[..., replication]."""
    truth_error: Array | float = 0.0
    """How far the value moves when a simulated truth moves by its standard error."""

    @property
    def error(self) -> Array:
        spread = self.influence.sum_of_squares() + np.square(self.truth_error)
        return np.where(np.isfinite(self.value) & np.isfinite(spread), np.sqrt(spread), np.nan)

    @property
    def n(self) -> Array:
        return np.where(np.isnan(self.value), 0, count(self.entered)).astype(np.int32)

    def mapped(self, value: Array, slope: Array | float) -> "Score":
        """A function of this statistic, given its value and its derivative."""
        return replace(self, value=value, influence=self.influence * slope)

    def root(self) -> "Score":
        root = np.sqrt(self.value)
        return self.mapped(root, np.where(root > 0, 0.5 / root, 0))

    def absolute(self) -> "Score":
        return self.mapped(np.abs(self.value), np.where(self.value < 0, -1.0, 1.0))

    def __sub__(self, other: "Score") -> "Score":
        return Score(
            self.value - other.value,
            self.influence - other.influence,
            both(self.entered, other.entered),
            self.truth_error - other.truth_error,
        )


class Sample:
    """The values [..., replication] of one variable, and their statistics."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self._missing = np.isnan(values) if np.isnan(self._total).any() else None
        self.entered: Mask = np.broadcast_to(True, values.shape) if self._missing is None else ~self._missing
        self.n = count(self.entered)

    @cached_property
    def _total(self) -> Array:
        return np.asarray(self.values.sum(axis=-1))

    def _score(self, value: Array, deviations: Deviations, factor: Array) -> Score:
        """One replication has no error to show, so its influence is NaN."""
        return Score(value, Influence(((np.where(self.n > 1, factor, np.nan), deviations),)), self.entered)

    def _less(self, values: Array, centre: Array, *, in_place: bool = False) -> Deviations:
        """Their deviations, which are zero in the replications that do not enter."""
        deviations: Array = np.subtract(values, centre[..., None], out=values if in_place else None)
        if self._missing is not None:
            np.copyto(deviations, 0, where=self._missing)
        return Deviations(deviations)

    @cached_property
    def _centre(self) -> Array:
        total = self._total if self._missing is None else np.where(self._missing, 0, self.values).sum(axis=-1)
        centre: Array = total / self.n
        return centre

    @cached_property
    def _deviations(self) -> Deviations:
        return self._less(self.values, self._centre)

    def mean(self) -> Score:
        """With the error S/√n."""
        return self._score(self._centre, self._deviations, (self.n * (self.n - 1.0)) ** -0.5)

    def variance(self) -> Score:
        """S², whose error comes from the fourth moment and so allows for heavy tails."""
        squares, n = np.square(self._deviations.values), self.n
        total = squares.sum(axis=-1)
        value = np.where(n > 1, total / (n - 1), np.nan)
        factor = np.where(n > 2, np.sqrt(n / (n - 1.0) ** 3), np.nan)  # two squares are always equal
        return self._score(value, self._less(squares, total / n, in_place=True), factor)

    def dominated(self) -> Mask:
        """Whether the furthest 1% of the values (one at least) make over half of the sum of squares.

        The bar is raised by 3/n, since in a small sample one normal value often does.
        """
        few = -(-self.n // 100)
        most = max(int(few.max()), 1)
        # The furthest values are among the lowest and the highest.
        steps = np.arange(most)
        highest = np.take_along_axis(self._sorted, np.maximum(self.n[..., None] - 1 - steps, 0), axis=-1)
        ends = np.concatenate([self._sorted[..., :most], highest], axis=-1)
        counted = steps < few[..., None]
        squares = np.where(np.tile(counted, 2), np.square(ends - self._centre[..., None]), 0)
        held = np.sum(np.sort(squares, axis=-1)[..., : -most - 1 : -1], axis=-1, where=counted)
        dominated: Mask = held > (0.5 + 3 / self.n) * self._deviations.sum_of_squares
        return dominated

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(np.ascontiguousarray(self.values), axis=-1)

    @cached_property
    def _starts(self) -> Array:
        """Where each cell's values begin, when all are laid end to end."""
        return np.asarray(self.values.shape[-1] * np.arange(self.n.size).reshape(self.n.shape))

    def absolute(self) -> "Sample":
        return _Magnitudes(self) if self.values.shape[-1] >= _WORTH_SEARCHING else Sample(np.abs(self.values))

    def _ranked(self, ranks: Indices) -> Array:
        """[any dimensions, ...]: each cell's values of these ranks, counted from zero."""
        return self._sorted.take(self._starts + ranks)

    def at(self, probability: Array | float) -> Array:
        """The quantile, interpolated as NumPy does by default; infinite values are allowed."""
        position = np.maximum(self.n - 1, 0) * probability
        below, above = self._ranked(np.array([np.floor(position), np.ceil(position)], int))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.where(below == above, below, below + (above - below) * (position % 1)))

    def quantile(self, probability: float) -> Score:
        """With the error √(p(1 − p)/n)/f.

        The density f is read from the order statistics that bound a 95% interval for the quantile
        (McKean and Schrader 1984), so no moment need exist.
        """
        reach = 1.96 * np.sqrt(probability * (1 - probability) / np.maximum(self.n, 1))
        low, high = np.maximum(probability - reach, 0), np.minimum(probability + reach, 1)
        lowest, value, highest = self.at(np.array([low, np.full(low.shape, probability), high]))
        sparsity = (highest - lowest) / (high - low)
        above = EventDeviations(self.values > value[..., None], self.entered)
        # Ties can leave no value above the quantile; those below it then carry the error.
        if (tied := above.share == 0).any():
            event = np.where(tied[..., None], self.values >= value[..., None], above.event)
            above = EventDeviations(event, self.entered)
        balance = np.sqrt(probability * (1 - probability) / (above.share * (1 - above.share)))
        factor = np.where(sparsity == 0, 0, sparsity * balance / self.n)
        return self._score(value, above, factor)


class _Magnitudes(Sample):
    """A sample's absolute values. Their order follows from its own, which spares a second sort."""

    def __init__(self, signed: Sample) -> None:
        self._signed = signed
        self.values = np.abs(signed.values)
        self._missing, self.entered, self.n = signed._missing, signed.entered, signed.n

    def _ranked(self, ranks: Indices) -> Array:
        """The k + 1 values nearest zero are neighbours in the signed order; bisection finds the first."""
        ordered, first = self._signed._sorted.reshape(-1), self._starts + np.zeros_like(ranks)
        last = self._starts + np.maximum(self.n - 1, 0) - ranks
        for power in reversed(range(int((last - first).max(initial=0)).bit_length())):
            # A run moves up while the value that it takes in is nearer zero than the one that it leaves.
            trial = np.minimum(first + 2**power, last)
            first = np.where(ordered[trial + ranks] < -ordered[np.maximum(trial - 1, first)], trial, first)
        return np.asarray(np.maximum(np.abs(ordered[first]), np.abs(ordered[first + ranks])))


def rate(event: Mask, applies: Mask) -> Score:
    """The share p of the replications to which it ``applies``, with the error √(p(1 − p)/n)."""
    deviations = EventDeviations(event, applies)
    factor = np.where(deviations.n > 1, 1 / deviations.n, np.nan)
    return Score(deviations.share, Influence(((factor, deviations),)), deviations.applies)
