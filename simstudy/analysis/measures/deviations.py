"""How far each replication is from its cell's mean, and the sums that Monte Carlo errors need of that.

Every array has the replications last. A replication that does not enter deviates by zero.
"""

from functools import cached_property
from math import prod

import numpy as np

from simstudy.linear import Array, Mask


def alike_throughout(mask: Mask) -> bool:
    """Whether it is one value for all replications, broadcast, as where none has failed."""
    return mask.strides[-1] == 0


def count(mask: Mask) -> Array:
    """Along the replications."""
    if alike_throughout(mask):
        return np.asarray(mask[..., :1].sum(axis=-1) * mask.shape[-1])
    return np.asarray(np.bitwise_count(np.packbits(mask, axis=-1)).sum(axis=-1, dtype=int))


def both(one: Mask, other: Mask) -> Mask:
    """``one & other``, which stays a broadcast if they are."""
    shape = np.broadcast_shapes(one.shape, other.shape)
    one, other = (each[..., :1] if alike_throughout(each) else each for each in (one, other))
    return np.broadcast_to(one & other, shape)


class Deviations:
    """Several measures share the same ones, so their sum of squares is found once."""

    def __init__(self, values: Array) -> None:
        self._values = values

    @property
    def values(self) -> Array:
        return self._values

    @cached_property
    def sum_of_squares(self) -> Array:
        return self.dot(self)

    def dot(self, other: "Deviations") -> Array:
        """The sum of their products."""
        return np.asarray(np.vecdot(self.values, other.values))

    def widened(self) -> "Deviations":
        """With a dimension of length one before the replications."""
        return _Widened(self.values[..., None, :])

    def at(self, cells: Mask) -> "Deviations":
        return Deviations(np.broadcast_to(self.values, (*cells.shape, self.values.shape[-1]))[cells])

    def weighted_sum(self, weights: Array, used: Mask, axes: tuple[int, ...]) -> Array:
        """[the other axes, replication]. A cell that is not ``used`` has no weight, and may hold NaN."""
        total = _weighted(self.values, weights[..., None], axes)[..., 0, :]
        return self._without_unused(total, weights, used, axes)

    def _without_unused(self, total: Array, weights: Array, used: Mask, axes: tuple[int, ...]) -> Array:
        if not used.all() and np.isnan(total.max()):
            return np.asarray(np.sum(weights[..., None] * self.values, axes, where=used[..., None]))
        return total


class _Widened(Deviations):
    """The same along a further dimension, so that one reading serves all its weights."""

    def weighted_sum(self, weights: Array, used: Mask, axes: tuple[int, ...]) -> Array:
        return self._without_unused(_weighted(self.values[..., 0, :], weights, axes), weights, used, axes)


def _weighted(values: Array, weights: Array, axes: tuple[int, ...]) -> Array:
    """``values`` [..., replication] times ``weights`` [..., set], summed over ``axes``, as a product of
    matrices: [the other axes, set, replication]."""
    values = np.broadcast_to(values, (*weights.shape[:-1], values.shape[-1]))
    kept = [axis for axis in range(weights.ndim - 1) if axis not in axes]
    shape = (*(weights.shape[axis] for axis in kept), prod(weights.shape[axis] for axis in axes))
    rows, columns = (
        each.transpose(*kept, *axes, -1).reshape(*shape, each.shape[-1]) for each in (weights, values)
    )
    return np.asarray(np.ascontiguousarray(rows.mT) @ columns)


class EventDeviations(Deviations):
    """Those of a variable that is 1 where the ``event`` occurs and else 0, wherever it ``applies``.

    Their sums of products follow from counts, so that the deviations themselves are seldom needed.
    """

    def __init__(self, event: Mask, applies: Mask) -> None:
        self.event, self.applies = np.broadcast_arrays(event, applies)
        self.n, self._count = count(self.applies), _count_within(self.event, self.applies)
        self.share: Array = np.where(self.n > 0, self._count / self.n, np.nan)

    @cached_property
    def values(self) -> Array:
        values = self.event.astype(float)
        values -= np.where(self.n > 0, self.share, 0)[..., None]
        if (self.n < values.shape[-1]).any():
            np.copyto(values, 0, where=~self.applies)
        return values

    def weighted_sum(self, weights: Array, used: Mask, axes: tuple[int, ...]) -> Array:
        if (self.n < self.event.shape[-1]).any() or not np.isfinite(weights).all():
            return super().weighted_sum(weights, used, axes)
        # An event that always occurs never deviates, and must not leave its rounding.
        weights = np.where(self.share < 1, weights, 0.0)
        total = _weighted(self.event.astype(float), weights[..., None], axes)[..., 0, :]
        total -= np.sum(weights * self.share, axes)[..., None]
        return total

    def dot(self, other: Deviations) -> Array:
        if not isinstance(other, EventDeviations) or not _same(self.applies, other.applies):
            return super().dot(other)
        joint = self._count if other is self else _count_within(self.event & other.event, self.applies)
        return np.asarray((joint * self.n - self._count * other._count) / np.maximum(self.n, 1))


def _count_within(event: Mask, applies: Mask) -> Array:
    return count(event) * applies[..., 0] if alike_throughout(applies) else count(event & applies)


def _same(one: Mask, other: Mask) -> bool:
    if alike_throughout(one) and alike_throughout(other):
        one, other = one[..., :1], other[..., :1]
    return one is other or np.array_equal(one, other)
