"""Least squares for a batch of VARs, as plain arrays.

Each dataset is fitted by the normal equations, and again by orthogonalisation if its own pivots show that
they lost too many digits.
"""

import numpy as np

from simstudy.errors import InputError
from simstudy.linear import normal_equations, orthogonal
from simstudy.linear.arrays import Array, Indices, Mask, dense
from simstudy.linear.var import residuals_of

_Fit = tuple[Array, Array, Array, Array | None]
"""A, D, the lower factor of u′u, and u if it was found on the way."""


def fit_periods(data: Array, exogenous: Array, lags: int, kept: Indices | None) -> _Fit:
    """With ``kept``, the residuals are left for later, so that one route gives them in any batch."""
    if kept is None:
        return _fit(data, exogenous, lags)
    if kept[-1] - kept[0] < len(kept):
        span = slice(kept[0] - lags, kept[-1] + 1)
        return (*_fit(data[:, span], exogenous[:, span], lags)[:3], None)
    # Across a gap, the lags are regressors like any other.
    (datasets, _, size), count = data.shape, exogenous.shape[2]
    _, stacked, root, _ = _fit(data.take(kept, axis=1), regressors_at(data, exogenous, lags, kept), 0)
    slopes = stacked[:, :, count:].reshape(datasets, size, lags, size).swapaxes(1, 2)
    return dense(slopes), stacked[:, :, :count], root, None


def _fit(data: Array, exogenous: Array, lags: int) -> _Fit:
    slopes, terms, root, doubtful = normal_equations.fit(dense(data), dense(exogenous), lags)
    residuals = None
    if doubtful.any():
        residuals = np.empty((len(data), data.shape[1] - lags, data.shape[2]))
        if not doubtful.all():
            residuals = residuals_of(data, exogenous, slopes, terms)
        again = orthogonal.fit(*only(doubtful, data, exogenous), lags)
        slopes[doubtful], terms[doubtful], root[doubtful], residuals[doubtful] = again
    return slopes, terms, root, residuals


def regressors_at(data: Array, exogenous: Array, lags: int, kept: Indices) -> Array:
    (datasets, _, size), count = data.shape, exogenous.shape[2]
    regressors = np.empty((datasets, len(kept), count + lags * size))
    regressors[:, :, :count] = exogenous[:, kept]
    past = data.take(kept[:, None] - np.arange(1, lags + 1), axis=1)
    regressors[:, :, count:] = past.reshape(datasets, len(kept), -1)
    return regressors


def checked_periods(data: Array, lags: int, exogenous: Array, periods: Indices | None) -> Indices | None:
    """``periods``, checked; ``None`` if none is left out."""
    if periods is None:
        return None
    kept, (_, length, size) = np.asarray(periods, np.intp), data.shape
    if len(kept) < (needed := (lags + 1) * size + exogenous.shape[2]):
        raise InputError(f"{len(kept)} equations are too few: {lags} lags of {size} series need {needed}")
    if kept[0] < lags or kept[-1] >= length or (np.diff(kept) <= 0).any():
        raise InputError(f"periods must be rows of the data in rising order, from {lags} to {length - 1}")
    return None if len(kept) == length - lags else kept


def checked_exogenous(data: Array, lags: int, exogenous: Array | None) -> Array:
    datasets, periods, size = data.shape
    exogenous = np.ones((1, periods, 1)) if exogenous is None else exogenous
    if exogenous.ndim != 3 or exogenous.shape[:2] not in ((1, periods), (datasets, periods)):
        raise InputError(f"exogenous regressors of shape {exogenous.shape} do not fit data {data.shape}")
    needed = lags + lags * size + exogenous.shape[2] + size
    if periods < needed:
        raise InputError(f"{periods} periods are too few: {lags} lags of {size} series need {needed}")
    return exogenous


def only(rows: Mask, data: Array, exogenous: Array) -> tuple[Array, Array]:
    return dense(data[rows]), dense(exogenous[rows] if len(exogenous) > 1 else exogenous)
