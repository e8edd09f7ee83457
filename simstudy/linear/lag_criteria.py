"""The information criteria by which a VAR's lag length is chosen."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from simstudy.linear import normal_equations, orthogonal
from simstudy.linear.arrays import Array, Indices, dense
from simstudy.linear.least_squares import checked_exogenous, checked_periods, fit_periods, only


def information_criteria(
    data: Array,
    max_lags: int,
    criterion: Literal["aic", "bic", "hq"],
    exogenous: Array | None = None,
    *,
    periods: Indices | None = None,
    block: Sequence[int] = (),
) -> Array:
    """log det Σ + penalty·parameters/T for 1 to ``max_lags`` lags on a common sample, [n, max_lags].

    That sample is ``periods``, or else all from ``max_lags`` on. The equations of the variables at the
    positions ``block`` have no lags of the others. Collinear lags score infinity.

    Args:
        data: y, [n, T, K].
        max_lags: The longest length to score.
        criterion: Which penalty: 2, log T or 2 log log T.
        exogenous: x, [n or 1, T, m]; a constant by default.
        periods: The rows of the data, in rising order, that have an equation.
        block: The positions of the block exogenous variables.

    Returns:
        Each length's score, [n, max_lags]. The lowest is the best.

    Example:
        >>> from simstudy.linear import information_criteria
        >>> noise = np.random.default_rng(0).standard_normal((1, 500, 2))
        >>> information_criteria(noise, 4, "bic").argmin(axis=1) + 1
        array([1])
    """
    exogenous = checked_exogenous(data, max_lags, exogenous)
    kept, size, own = checked_periods(data, max_lags, exogenous, periods), data.shape[2], len(block)
    observations = data.shape[1] - max_lags if kept is None else len(kept)
    if block:
        kept = np.arange(max_lags, data.shape[1]) if kept is None else kept
        first = data[:, :, [*block, *(row for row in range(size) if row not in block)]]
        log_det = _log_pivots(first[:, :, :own], exogenous, max_lags, kept).sum(axis=2)
        log_det += _log_pivots(first, exogenous, max_lags, kept)[:, :, own:].sum(axis=2)
    elif kept is not None:
        log_det = _log_pivots(data, exogenous, max_lags, kept).sum(axis=2)
    else:
        # The models are nested, so one factorisation serves them all.
        log_det, doubtful = normal_equations.log_determinants(dense(data), dense(exogenous), max_lags)
        if doubtful.any():
            log_det[doubtful] = orthogonal.log_determinants(*only(doubtful, data, exogenous), max_lags)
    log_det -= size * np.log(observations)
    penalty = {"aic": 2.0, "bic": np.log(observations), "hq": 2 * np.log(np.log(observations))}[criterion]
    parameters = size * exogenous.shape[2] + (size**2 - own * (size - own)) * np.arange(1, max_lags + 1)
    return np.where(np.isnan(log_det), np.inf, log_det + penalty * parameters / observations)


def _log_pivots(data: Array, exogenous: Array, max_lags: int, kept: Indices) -> Array:
    """The log of what each residual's sum of squares is net of the earlier residuals, [n, lags, K]."""
    roots = np.stack([fit_periods(data, exogenous, lags + 1, kept)[2] for lags in range(max_lags)], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs: Array = 2 * np.log(np.diagonal(roots, axis1=2, axis2=3).copy())
    return logs
