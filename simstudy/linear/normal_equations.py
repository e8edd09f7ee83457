"""Least squares for a batch of VARs from their cross-products, with datasets side by side in lanes.

It is fast, but loses twice as many digits as an orthogonal fit. So it says which datasets it could not
fit accurately, and ``least_squares`` fits those again.
"""

import numpy as np

from simstudy.linear.arrays import Array, Mask, compiled, subroutine
from simstudy.linear.lane_algebra import add_product, back_substitute, cholesky, condition, flat, pack
from simstudy.linear.lanes import LANES, Matrix, repeat, reshaped, sqrt, store, zeros

# Up to this condition, estimates agree with the orthogonal fit's to ten digits.
_WORST_CONDITION = 1e6
# A series' level adds this share of itself to its length, so that one that only seems to vary is doubted.
_ROUNDING = 1e-8


def fit(data: Array, exogenous: Array, lags: int) -> tuple[Array, Array, Array, Mask]:
    """A, D and the lower factor of u′u, as ``ReducedForm`` lays them out, and which of them are doubtful."""
    datasets, _, size = data.shape
    slopes, terms = np.empty((datasets, lags, size, size)), np.empty((datasets, size, exogenous.shape[2]))
    roots = np.zeros((datasets, 1, size, size))
    return (
        slopes,
        terms,
        roots[:, 0],
        _doubtful(_solve(flat(data), flat(exogenous), slopes, terms, roots), exogenous),
    )


def log_determinants(data: Array, exogenous: Array, max_lags: int) -> tuple[Array, Mask]:
    """log det u′u for 1 to ``max_lags`` lags on a common sample, and which datasets are doubtful."""
    datasets, _, size = data.shape
    roots = np.zeros((datasets, max_lags, size, size))
    nothing = np.empty((0, max_lags, size, size)), np.empty((0, size, exogenous.shape[2]))
    conditions = _solve(flat(data), flat(exogenous), *nothing, roots)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = 2 * np.log(np.diagonal(roots[:, ::-1], axis1=2, axis2=3).copy()).sum(axis=2)
    return logs, _doubtful(conditions, exogenous)


def _doubtful(conditions: Array, exogenous: Array) -> Mask:
    """The kernel centres the series, which is right only if the first regressor is the constant."""
    doubtful: Mask = ~(conditions < _WORST_CONDITION) | (exogenous[:, :, :1] != 1).any(axis=(1, 2))
    return doubtful


@compiled
def _solve(data: Array, exogenous: Array, slopes: Array, terms: Array, roots: Array) -> Array:
    """Fill ``slopes`` and ``terms`` unless they are empty, and return each dataset's condition.

    ``roots[:, r]`` gets the factor of u′u in the VAR that leaves out the last r lags.
    """
    datasets, (_, lags, size, _), count = len(data), slopes.shape, terms.shape[2]
    periods = data.shape[1] // size
    k = count + lags * size
    y, x, levels = zeros(periods, size), zeros(periods, count), zeros(2, size)
    gram, lengths, spare = zeros(k + size, k + size), zeros(1, k + size), zeros(size + count, k + size)
    conditions = np.empty(datasets)
    for first in range(0, datasets, LANES):
        if first == 0 or len(exogenous) > 1:
            pack(exogenous, first, 0, reshaped(x, 1, periods * count, 0))
        pack(data, first, 0, reshaped(y, 1, periods * size, 0))
        _cross_products(y, x, levels, gram, lengths, spare)
        cholesky(gram)
        store(conditions, (first,), condition(gram, lengths))
        for dropped in range(roots.shape[1]):
            root = gram[k:, k:]
            if dropped:
                root = spare[:size, :size]
                for i in range(size):
                    for j in range(size):
                        root[i, j] = repeat(0.0)
                        for column in range(k - dropped * size, k + min(i, j) + 1):
                            root[i, j] += gram[k + i, column] * gram[k + j, column]
                cholesky(root)
            for i in range(size):
                for j in range(i + 1):
                    store(roots, (first, dropped, i, j), root[i, j])
        if not len(slopes):
            continue
        stacked = gram[k:, :k]
        back_substitute(gram[:k, :k], stacked)
        for i in range(size):
            level = levels[0, i]
            for lag in range(lags):
                for j in range(size):
                    slope = stacked[i, count + lag * size + j]
                    store(slopes, (first, lag, i, j), slope)
                    level -= slope * levels[0, j]
            for j in range(count):
                store(terms, (first, i, j), stacked[i, j] if j else stacked[i, j] + level)
    return conditions


@subroutine
def _cross_products(
    y: Matrix, x: Matrix, levels: Matrix, gram: Matrix, lengths: Matrix, spare: Matrix
) -> None:
    """Centre y, and fill ``gram`` with the cross-products of [xₜ, yₜ₋₁, …, yₜ₋ₚ, yₜ].

    ``levels`` gets what was taken from each series, and below that the sum of what is left.

    The products of lags a + 1 and b + 1 are those of a and b, with one more date at the start and one fewer
    at the end. So only the products with yₜ and xₜ need a pass over time.
    """
    (periods, size), count = y.shape, x.shape[1]
    width = len(gram) - count
    lags = width // size - 1
    k = count + lags * size
    for i in range(len(spare)):
        for j in range(len(gram)):
            spare[i, j] = repeat(0.0)
    # Any level near a series' own will do, and a few of its values give one.
    for i in range(size):
        levels[0, i] = (y[0, i] + y[periods // 2, i] + y[periods - 1, i]) * (1 / 3 if count else 0.0)
        levels[1, i] = repeat(0.0)
    for t in range(periods):
        for i in range(size):
            y[t, i] = centred = y[t, i] - levels[0, i]
            levels[1, i] += centred
    # Row t runs on into the next ones, and so holds yₜ₋ₚ to yₜ.
    windows = reshaped(y, periods - lags, width, size).T
    add_product(spare[:size, :width], y[lags:].T, windows, 1.0)
    add_product(spare[size + 1 :, :width], x[lags:, 1:].T, windows, 1.0)
    add_product(spare[size + 1 :, width:], x[lags:, 1:].T, x[lags:].T, 1.0)
    if count:
        spare[size, width] = repeat(periods - lags)
    for i in range(count):
        lengths[0, i] = sqrt(spare[size + i, width + i])
        for j in range(i + 1):
            gram[i, j] = spare[size + i, width + j]
    for i in range(size):
        total, squares = levels[1, i], spare[i, lags * size + i]
        for t in range(lags):
            total, squares = total - y[t, i], squares + y[t, i] * y[t, i]
        length = sqrt(squares + levels[0, i] * levels[0, i] * (_ROUNDING**2 * periods))
        for lag in range(lags + 1):
            column = (count + (lag - 1) * size if lag else k) + i
            lengths[0, column] = length
            if count:
                gram[column, 0] = total
            if lag < lags:
                total += y[lags - lag - 1, i] - y[periods - lag - 1, i]
    for gap in range(lags + 1):
        for j in range(size):
            older = (lags - gap) * size + j
            for i in range(1, count):
                gram[(count + (gap - 1) * size if gap else k) + j, i] = spare[size + i, older]
            for i in range(size):
                total = spare[i, older]
                gram[k + i, (count + (gap - 1) * size if gap else k) + j] = total
                for lag in range(lags - gap):
                    start, end = lags - lag - 1, periods - lag - 1
                    total += y[start, i] * y[start - gap, j] - y[end, i] * y[end - gap, j]
                    gram[count + (lag + gap) * size + j, count + lag * size + i] = total
