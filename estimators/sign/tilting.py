"""Exact draws of z ~ N(0, I) on a cone {z: Cz ≥ 0}, by minimax tilting (Botev 2017).

In a basis in which C is lower triangular, each coordinate has a floor that depends on the earlier ones.
A proposal draws coordinate k from N(μₖ, 1) above its floor. Its likelihood ratio is exp ψ, with

    ψ = Σₖ μₖ²/2 − μₖzₖ + log P(N(μₖ, 1) ≥ floorₖ).

ψ is concave in z, and μ minimises its maximum ψ*. A proposal is accepted with probability exp(ψ − ψ*),
and the cone's probability is exp ψ* times the share accepted.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.linear import Array, Indices, Mask, compiled, subroutine

from .normal_tail import log_tail, tail_mean

# A row is dependent when the earlier ones leave less than this share of its length.
_DEPENDENT = 1e-4


class Tilts(NamedTuple):
    """The proposals for n cones, each from its r most binding independent rows.

    A posterior has a cone for each draw. They lie along the last axis, so that the loops over them vectorise.
    """

    basis: Array
    """[K, K, n], of which the first r rows count, as in the next two."""
    slopes: Array
    """[K, K, n]. The floors are −slopes·z."""
    shifts: Array
    """μ, [K, n]."""
    ranks: Indices
    log_bounds: Array
    """ψ*, [n]."""


def tilt(rows: Array) -> Tilts:
    """For ``rows`` [n, m, K] of length 1 or 0. The caller must reject draws that break the rows left out."""
    cones, count, size = rows.shape
    (basis, slopes, coupling), ranks = np.zeros((3, size, size, cones)), np.zeros(cones, np.intp)
    rest, loadings = rows.transpose(1, 2, 0).copy(), np.zeros((count, size, cones))
    _triangulate(rest, loadings, np.zeros((count + 4, cones)), np.empty_like(ranks), basis, slopes, ranks)
    while True:
        (floors, means), settled = np.zeros((2, size, cones)), np.empty(cones, bool)
        system = np.empty((size, size + 1, cones))
        _saddle_points(slopes, int(ranks.max()), coupling, system, floors, means, settled)
        tilts = Tilts(basis, slopes, np.zeros((size, cones)), ranks, np.zeros(cones))
        _bound(floors, means, tilts)
        # Where Newton's method fails a row is left out. With one row, or none, it cannot fail.
        if not len(lost := np.flatnonzero(~(settled & np.isfinite(tilts.log_bounds)))):
            return tilts
        ranks[lost] -= 1
        slopes[ranks[lost], :, lost] = 0.0


@subroutine
def propose(
    slopes: Array, shift: Array, log_bound: float, rng: np.random.Generator, count: int, z: Array
) -> None:
    """Put so many proposals in the first r rows of ``z``, which has three rows more than K.

    Its last row gets the logarithm of the probability with which to accept each.
    """
    floors, rates, log_ratio = z[-3], z[-2], z[-1]
    for t in range(count):
        log_ratio[t] = -log_bound
    for k in range(len(shift)):
        for t in range(count):
            floors[t] = -shift[k]
        for j in range(k):
            for t in range(count):
                floors[t] -= slopes[k, j] * z[j, t]
        # What needs no random number stays out of the next loop, whose branches cannot be foreseen.
        for t in range(count):
            rates[t] = (floors[t] + math.sqrt(floors[t] * floors[t] + 4.0)) / 2
        for t in range(count):
            floor, rate = floors[t], rates[t]
            while True:
                if floor < 0.0:
                    draw = rng.standard_normal()
                    if not draw < floor:
                        break
                else:
                    # Robert's (1995) exponential envelope.
                    draw = floor + rng.standard_exponential() / rate
                    if not (draw - rate) ** 2 > 2 * rng.standard_exponential():
                        break
            z[k, t] = shift[k] + draw
        # The first floor is the same for all.
        first = log_tail(-shift[0])
        for t in range(count):
            log_ratio[t] += shift[k] * (shift[k] / 2 - z[k, t]) + (log_tail(floors[t]) if k else first)


@subroutine
def _add(out: Array, left: Array, right: Array, sign: float) -> None:
    for cone in range(len(out)):
        out[cone] += sign * left[cone] * right[cone]


@compiled
def _triangulate(
    rest: Array, loadings: Array, work: Array, best: Indices, basis: Array, slopes: Array, ranks: Indices
) -> None:
    """Gram-Schmidt, taking next the row least likely to hold at the mean so far (Genz 1992)."""
    count, size, cones = rest.shape
    means, squares, highest, lengths, latest = work[4:], work[0], work[1], work[2], work[3]
    for rank in range(min(count, size)):
        for cone in range(cones):
            best[cone], highest[cone], squares[cone] = -1, -np.inf, 0.0
        for i in range(count):
            for j in range(size):
                _add(squares, rest[i, j], rest[i, j], 1.0)
            for cone in range(cones):
                length, squares[cone] = math.sqrt(squares[cone]), 0.0
                if length > _DEPENDENT and -means[i, cone] / length > highest[cone]:
                    best[cone], highest[cone], lengths[cone] = i, -means[i, cone] / length, length
        for cone in range(cones):
            if best[cone] >= 0:
                ranks[cone], latest[cone] = rank + 1, tail_mean(highest[cone])
                for j in range(size):
                    basis[rank, j, cone] = rest[best[cone], j, cone] / lengths[cone]
                    slopes[rank, j, cone] = loadings[best[cone], j, cone] / lengths[cone]
        for i in range(count):
            for j in range(size):
                _add(loadings[i, rank], rest[i, j], basis[rank, j], 1.0)
            for j in range(size):
                _add(rest[i, j], loadings[i, rank], basis[rank, j], -1.0)
            _add(means[i], loadings[i, rank], latest, 1.0)


@compiled
def _saddle_points(
    slopes: Array, rank: int, coupling: Array, system: Array, floors: Array, means: Array, settled: Mask
) -> None:
    """Newton's method. A cone that has settled moves no more, and the rows beyond its rank never do.

    With S the slopes, a = floor − μ and m the tail means at a, the conditions for a saddle point are
    μ = S′m, z = μ + m and a + (SS′ + S + S′)m = 0.
    """
    cones = len(settled)
    for i in range(rank):
        for j in range(rank):
            for cone in range(cones):
                coupling[i, j, cone] = slopes[i, j, cone] + slopes[j, i, cone]
            for k in range(min(i, j)):
                _add(coupling[i, j], slopes[i, k], slopes[j, k], 1.0)
    for cone in range(cones):
        settled[cone] = False
    for _ in range(100):
        for i in range(rank):
            for cone in range(cones):
                system[i, rank, cone] = floors[i, cone]
                if not settled[cone]:
                    means[i, cone] = tail_mean(floors[i, cone])
        for i in range(rank):
            for j in range(rank):
                _add(system[i, rank], coupling[i, j], means[j], 1.0)
                for cone in range(cones):
                    rise = means[j, cone] * (means[j, cone] - floors[j, cone])
                    system[i, j, cone] = (i == j) + coupling[i, j, cone] * rise
        waiting = 0
        for cone in range(cones):
            met = True
            for i in range(rank):
                met &= abs(system[i, rank, cone]) < 1e-9 * (1 + abs(floors[i, cone]))
            settled[cone], waiting = met, waiting + (not met)
        if not waiting:
            return
        _solve(system, rank)
        for i in range(rank):
            for cone in range(cones):
                floors[i, cone] -= 0.0 if settled[cone] else system[i, rank, cone]


@subroutine
def _solve(system: Array, rank: int) -> None:
    """Put the solution in place of column ``rank``.

    The Jacobian is a positive definite matrix with its columns scaled, so it needs no pivoting.
    """
    for k in range(rank):
        for j in range(k + 1, rank + 1):
            for cone in range(system.shape[2]):
                system[k, j, cone] /= system[k, k, cone]
            for i in range(k + 1, rank):
                _add(system[i, j], system[i, k], system[k, j], -1.0)
    for k in range(rank - 1, 0, -1):
        for i in range(k):
            _add(system[i, rank], system[i, k], system[k, rank], -1.0)


@compiled
def _bound(floors: Array, means: Array, tilts: Tilts) -> None:
    """Fill in μ and ψ* from the saddle points."""
    _, slopes, shifts, ranks, log_bounds = tilts
    for cone in range(len(ranks)):
        for k in range(ranks[cone]):
            shift = 0.0
            for i in range(k + 1, ranks[cone]):
                shift += slopes[i, k, cone] * means[i, cone]
            shifts[k, cone] = shift
            log_bounds[cone] += log_tail(floors[k, cone]) - shift * (shift / 2 + means[k, cone])
