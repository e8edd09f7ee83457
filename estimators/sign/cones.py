"""What the restrictions ask of the columns q of a rotation, under each of some reduced forms."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from simstudy.linear import Array, Indices, ReducedForm, compiled

from .restrictions import Conditions, cholesky_responses, evaluate

NEGLIGIBLE = 1e-10
"""A row depends on others when they leave less than this share of its length."""


@dataclass(frozen=True, eq=False)
class Rows:
    """For each of n reduced forms, shock s has the rows ``values[:, edges[s]:edges[s + 1]]``."""

    values: Array
    """[n, row, K]."""
    edges: Indices

    @classmethod
    def join(cls, groups: list[Array]) -> "Rows":
        edges = np.array([0, *accumulate(group.shape[1] for group in groups)], np.intp)
        return cls(groups[0] if len(groups) == 1 else np.concatenate(groups, axis=1), edges)

    def groups(self) -> list[Array]:
        return [self.values[:, first:last] for first, last in zip(self.edges, self.edges[1:], strict=False)]

    def of(self, form: int) -> "Rows":
        return Rows(self.values[form : form + 1], self.edges)


@dataclass(frozen=True, eq=False)
class Contests:
    """Claims that a shock moved a variable most. A column q moved it by q′Mq."""

    matrices: Array
    """M, [n, claim, K, K]."""
    shocks: Indices
    overwhelming: Indices
    """1 where the shock must outdo the others together, and 0 where each of them."""


@dataclass(frozen=True, eq=False)
class Cones:
    """Each shock's column needs ``signs``·q ≥ 0 and ``zeros``·q = 0."""

    signs: Rows
    zeros: Rows
    contests: Contests | None = None
    """With these there are K shocks, of which the last may have no rows."""

    @classmethod
    def under(cls, forms: ReducedForm, shocks: Collection[Conditions]) -> "Cones":
        responses = cholesky_responses(forms, [each for own in shocks for each in own.both])
        return cls.on(responses, forms.variables, shocks)

    @classmethod
    def on(cls, responses: Array, variables: Sequence[str], shocks: Collection[Conditions]) -> "Cones":
        """From the ``responses`` to each column of P, [n, column, variable, horizon]."""
        signs = Rows.join([evaluate(own.signs, responses, variables) for own in shocks])
        return cls(signs, Rows.join([evaluate(own.zeros, responses, variables) for own in shocks]))

    @property
    def shocks(self) -> int:
        return len(self.signs.edges) - 1

    def of(self, form: int) -> "Cones":
        contests = self.contests and replace(self.contests, matrices=self.contests.matrices[form : form + 1])
        return Cones(self.signs.of(form), self.zeros.of(form), contests)


def unit(rows: Array) -> Array:
    """Each row with length 1, or 0 if it has none."""
    scaled = np.array(rows, float, order="C")
    _normalise(scaled.reshape(math.prod(rows.shape[:-1]), rows.shape[-1]))
    return scaled


@compiled
def _normalise(rows: Array) -> None:
    for i in range(len(rows)):
        square = 0.0
        for j in range(rows.shape[1]):
            square += rows[i, j] ** 2
        for j in range(rows.shape[1] if square else 0):
            rows[i, j] /= math.sqrt(square)


def beyond(rows: Array, basis: Array) -> Array:
    """The part of ``rows`` [n, row, K] outside an orthonormal ``basis``, or zero if that is negligible."""
    rest = rows - rows @ basis.mT @ basis
    rest -= rest @ basis.mT @ basis
    rest[np.vecdot(rest, rest) <= NEGLIGIBLE**2 * np.vecdot(rows, rows)] = 0.0
    return np.asarray(rest)


def orthonormalised(rows: Array) -> tuple[Array, Array]:
    """Gram-Schmidt on ``rows`` [n, row, K], in which a dependent row becomes zero.

    Also returns the logarithm of the volume that the others span, [n].
    """
    basis, log_volume = np.zeros_like(rows), np.zeros(len(rows))
    for row in range(rows.shape[1]):
        rest = beyond(rows[:, row : row + 1], basis[:, :row])[:, 0] if row else rows[:, 0]
        length = np.linalg.norm(rest, axis=1)
        length[length == 0] = 1.0
        basis[:, row], log_volume = rest / length[:, None], log_volume + np.log(length)
    return basis, log_volume
