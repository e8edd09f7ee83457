"""Columns of Haar rotations, each of which lies in its own cone.

The narrowest cone's column is drawn by tilting. Each other column is a normal vector made orthogonal to
the earlier ones, which is QR with a positive diagonal. If any of them misses its cone, and so does its
negative, the *whole* rotation is rejected: the order of the shocks then makes no difference.

A column with zeros Z is made orthogonal to them too, so the shocks with the most zeros come first. A Haar
column would meet them to within ε with a probability in proportion to 1/√det(ZΠZ′), where Π takes out the
earlier columns. The product of those factors is the rotation's weight, and it undoes the effect of the order.
"""

import math
from dataclasses import dataclass

import numpy as np

from simstudy.linear import Array, Indices, Mask, compiled, dense, subroutine

from .cones import NEGLIGIBLE, Cones, Contests, Rows, beyond, orthonormalised, unit
from .tilting import Tilts, propose, tilt

_BATCH = 256


@dataclass(frozen=True, eq=False)
class Rotations:
    """The accepted rotations, in the order of the reduced forms that they belong to."""

    columns: Array
    """Unit vectors q, [shock, K, draw]."""
    log_weights: Array
    """[draw], up to a constant that all reduced forms share."""
    counts: Indices
    """How many each reduced form has, for as many of the forms as were reached."""
    tries: int
    plain_tries: float
    """The number of plain rotations, which meet the zeros alone, that those tries stand for."""

    @property
    def sources(self) -> Indices:
        """The reduced form of each draw."""
        return np.repeat(np.arange(len(self.counts)), self.counts)


def draw_rotations(
    cones: Cones,
    rng: np.random.Generator,
    *,
    wanted: int,
    max_tries: int,
    patience: int | None = None,
    each: int = 1,
    effort: float = 0.0,
) -> Rotations:
    """Go through the reduced forms until ``wanted`` rotations are accepted or ``max_tries`` are spent.

    With ``patience`` a form gets that many tries to give ``each`` rotations. With ``effort`` it gets the
    worth of that many plain rotations, so that what it gives is in proportion to its cones' probability.
    """
    rows, zeros = cones.signs.values, cones.zeros.values
    (forms, _, size), log_volumes = rows.shape, np.zeros(len(rows))
    if zeros.size:
        bases, volumes = zip(*map(orthonormalised, cones.zeros.groups()), strict=True)
        rows = np.concatenate(list(map(beyond, cones.signs.groups(), bases)), axis=1)
        zeros, log_volumes = np.concatenate(bases, axis=1), sum(volumes, log_volumes)
    rows, nobody = unit(rows), np.empty(0, np.intp)
    contests = cones.contests or Contests(np.empty((forms, 0, size, size)), nobody, nobody)
    finite = np.isfinite(rows).all(axis=(1, 2)) & np.isfinite(log_volumes)
    columns, log_weights = np.empty((cones.shocks, size, wanted)), np.empty(wanted)
    counts = np.zeros(forms, np.intp)
    reached, tries, plain = _draw(
        (dense(rows), cones.signs.edges, dense(zeros), cones.zeros.edges),
        *_leading(Rows(rows, cones.signs.edges), np.diff(cones.zeros.edges)),
        (dense(contests.matrices), contests.shocks, contests.overwhelming),
        finite,
        rng,
        (columns, log_weights, counts),
        (max_tries, patience or 0, each),
        float(effort),
    )
    found = counts.sum()
    log_weights = log_weights[:found] - np.repeat(log_volumes, counts)
    return Rotations(columns[:, :, :found], log_weights, counts[:reached], tries, plain)


def _leading(signs: Rows, zeros: Indices) -> tuple[Indices, Tilts]:
    """For each form, the shock with the narrowest cone among those with the most ``zeros``, and its tilt."""
    groups, (first, *others) = signs.groups(), np.flatnonzero(zeros == zeros.max())
    leads, tilts = np.full(len(signs.values), first), tilt(groups[first])
    for shock in others:
        own = tilt(groups[shock])
        narrower = own.log_bounds < tilts.log_bounds
        leads[narrower] = shock
        for part, replacement in zip(tilts, own, strict=True):
            np.copyto(part, replacement, where=narrower)
    return leads, tilts


@compiled
def _draw(
    cones: tuple[Array, Indices, Array, Indices],
    leads: Indices,
    tilts: Tilts,
    claims: tuple[Array, Indices, Indices],
    finite: Mask,
    rng: np.random.Generator,
    results: tuple[Array, Array, Indices],
    limits: tuple[int, int, int],
    effort: float,
) -> tuple[int, int, float]:
    """Fill the ``results``. Returns the numbers of forms reached, of tries and of plain tries."""
    (rows, edges, zeros, zero_edges), (contests, claimants, overwhelming) = cones, claims
    (columns, log_weights, counts), (max_tries, patience, each) = results, limits
    shocks, size, wanted = columns.shape
    order, z = np.empty(shocks, np.intp), np.empty((size + 3, _BATCH))
    work = np.empty((2 * size + shocks + 1, size)), np.empty((size, _BATCH))
    found, spent, plain = 0, 0, 0.0
    for form in range(len(rows)):
        if found == wanted or spent == max_tries:
            return form, spent, plain
        if not finite[form]:
            continue
        lead, rank, log_bound = leads[form], tilts.ranks[form], tilts.log_bounds[form]
        turn = 0
        for count in range(zero_edges[lead + 1] - zero_edges[lead], -1, -1):
            for step in range(shocks):
                shock = (lead + step) % shocks
                if zero_edges[shock + 1] - zero_edges[shock] == count:
                    order[turn], turn = shock, turn + 1
        # A plain rotation passes with its column or with the negative.
        worth = 1 / min(1.0, 2 * math.exp(log_bound))
        allowed = max_tries - spent
        if patience:
            allowed = min(allowed, patience)
        if effort:
            allowed = int(min(effort / worth + rng.random(), allowed))
        tries, first, last = 0, found, min(found + each, wanted) if patience else wanted
        while tries < allowed and found < last:
            batch = min(allowed - tries, tries + 2, _BATCH)
            propose(tilts.slopes[:, :, form], tilts.shifts[:rank, form], log_bound, rng, batch, z)
            used, found = _accept(
                (rows[form], edges, zeros[form], zero_edges),
                (contests[form], claimants, overwhelming),
                (order, tilts.basis[:rank, :, form], z, z[-1, :batch]),
                work,
                rng,
                columns,
                log_weights,
                found,
                last,
            )
            tries += used
        counts[form] = found - first
        spent += tries
        plain += effort if effort else tries * worth
    return len(rows), spent, plain


@subroutine
def _accept(
    cones: tuple[Array, Indices, Array, Indices],
    claims: tuple[Array, Indices, Indices],
    proposals: tuple[Indices, Array, Array, Array],
    work: tuple[Array, Array],
    rng: np.random.Generator,
    columns: Array,
    log_weights: Array,
    found: int,
    last: int,
) -> tuple[int, int]:
    """Complete proposals for the first shock in order to rotations, and store the admissible up to ``last``.

    Returns the number of proposals used, and the new number found.
    """
    (cone, edges, zeros, zero_edges), (contests, claimants, overwhelming) = cones, claims
    order, basis, z, log_ratio = proposals
    shocks, size, _ = columns.shape
    rank, lead = len(basis), order[0]
    # The basis, then the columns in their order, and then the zeros of the latest.
    vectors, tilted = work
    for j in range(size):
        for t in range(len(log_ratio)):
            tilted[j, t] = 0.0
        for k in range(rank):
            vectors[k, j] = along = basis[k, j]
            for t in range(len(log_ratio)):
                tilted[j, t] += along * z[k, t]
    met_by_tilting = rank == edges[lead + 1] - edges[lead]
    for t in range(len(log_ratio)):
        admissible, squared_volume = log_ratio[t] + rng.standard_exponential() > 0, 1.0
        for turn in range(shocks):
            if not admissible:
                break
            # A normal vector, less its part along the basis or else along the columns before it.
            own, shock = rank + turn, order[turn]
            for j in range(size):
                vectors[own, j] = 0.0 if turn else tilted[j, t]
            if turn or rank < size:
                for j in range(size):
                    vectors[own, j] += rng.standard_normal()
                for k in range(rank if turn else 0, own):
                    excess = 0.0 if turn else -z[k, t]
                    for j in range(size):
                        excess += vectors[own, j] * vectors[k, j]
                    for j in range(size):
                        vectors[own, j] -= excess * vectors[k, j]
            if zero_edges[shock] < zero_edges[shock + 1]:
                squared_volume *= _meet_zeros(
                    vectors, rank, own, zeros, zero_edges[shock], zero_edges[shock + 1]
                )
            above = below = False
            for i in range(edges[shock], 0 if met_by_tilting and not turn else edges[shock + 1]):
                value = 0.0
                for j in range(size):
                    value += cone[i, j] * vectors[own, j]
                above, below = above | (value > 0), below | (value < 0)
            admissible = not (below and (above or turn == 0))
            square = 0.0
            for j in range(size):
                square += vectors[own, j] ** 2
            scale = (-1.0 if below else 1.0) / math.sqrt(square)
            for j in range(size):
                vectors[own, j] *= scale
                columns[shock, j, found] = vectors[own, j]
        if admissible and len(contests):
            admissible = _wins(columns, found, contests, claimants, overwhelming)
        log_weights[found] = 0.0 if squared_volume == 1.0 else -math.log(squared_volume) / 2
        found += admissible
        if found == last:
            return t + 1, found
    return len(log_ratio), found


@subroutine
def _meet_zeros(vectors: Array, start: int, own: int, zeros: Array, first: int, last: int) -> float:
    """Make row ``own`` meet some ``zeros``, and keep it orthogonal to the rows from ``start`` up to it.

    Returns det(ZΠZ′). The later rows are overwritten.
    """
    size, at, determinant = vectors.shape[1], own + 1, 1.0
    for i in range(first, last):
        for j in range(size):
            vectors[at, j] = zeros[i, j]
        for k in range(start, at):
            if k != own:
                _take_out(vectors, at, k)
        square = 0.0
        for j in range(size):
            square += vectors[at, j] ** 2
        if square > NEGLIGIBLE**2:
            for j in range(size):
                vectors[at, j] /= math.sqrt(square)
            _take_out(vectors, own, at)
            at, determinant = at + 1, determinant * square
    return determinant


@subroutine
def _take_out(vectors: Array, row: int, unit_row: int) -> None:
    along = 0.0
    for j in range(vectors.shape[1]):
        along += vectors[row, j] * vectors[unit_row, j]
    for j in range(vectors.shape[1]):
        vectors[row, j] -= along * vectors[unit_row, j]


@subroutine
def _wins(columns: Array, draw: int, contests: Array, claimants: Indices, overwhelming: Indices) -> bool:
    """Whether each claimant moved its variable more than the other columns did."""
    shocks, size, _ = columns.shape
    for claim in range(len(contests)):
        own = rivals = 0.0
        for shock in range(shocks):
            moved = 0.0
            for i in range(size):
                for j in range(size):
                    moved += columns[shock, i, draw] * contests[claim, i, j] * columns[shock, j, draw]
            if shock == claimants[claim]:
                own = abs(moved)
            else:
                rivals = rivals + abs(moved) if overwhelming[claim] else max(rivals, abs(moved))
        if not own > rivals:
            return False
    return True
