"""The dynamics of yₜ = A₁yₜ₋₁ + … + Aₚyₜ₋ₚ + uₜ.

``coefficients`` is always [dataset, lag, equation, variable].
"""

from collections.abc import Sequence

import numpy as np

from simstudy.errors import InputError
from simstudy.linear.arrays import Array, Indices, compiled, dense, subroutine
from simstudy.linear.lane_algebra import add_product, flat, pack, unpack
from simstudy.linear.lanes import (
    LANES,
    TILE,
    Matrix,
    add_tile,
    load,
    pick_square,
    repeat,
    reshaped,
    store,
    zeros,
)

# Long series are taken this many periods at a time, which bounds the kernels' memory.
_PERIODS = 64


def companion(coefficients: Array) -> Array:
    """The VAR(1) matrix of the stacked lags.

    Args:
        coefficients: A, [..., lag, equation, variable].

    Returns:
        [..., Kp, Kp].

    Example:
        >>> from simstudy.linear import companion
        >>> companion(np.array([[[0.5]], [[0.2]]])).tolist()
        [[0.5, 0.2], [1.0, 0.0]]
    """
    *batch, lags, size, _ = coefficients.shape
    matrix = np.zeros((*batch, lags * size, lags * size))
    matrix[..., :size, :] = np.swapaxes(coefficients, -3, -2).reshape(*batch, size, lags * size)
    matrix[..., size:, :-size] = np.eye((lags - 1) * size)
    return matrix


def largest_root(coefficients: Array) -> Array:
    """The largest modulus among the companion matrix's eigenvalues; infinite where a fit failed.

    Args:
        coefficients: A, [..., lag, equation, variable].

    Returns:
        One number for each VAR, which is below 1 if that VAR is stable.

    Example:
        >>> from simstudy.linear import largest_root
        >>> largest_root(np.array([[[[-0.5]]], [[[np.nan]]]])).tolist()
        [0.5, inf]
    """
    finite = np.asarray(np.isfinite(coefficients).all(axis=(-3, -2, -1)))
    roots = np.linalg.eigvals(companion(np.where(finite[..., None, None, None], coefficients, 0.0)))
    return np.where(finite, np.abs(roots).max(axis=-1), np.inf)


def impulse_responses(coefficients: Array, impact: Array, horizon: int) -> Array:
    """Ψₕb for each column b of ``impact`` [dataset, variable, shock].

    Args:
        coefficients: A, [dataset, lag, equation, variable].
        impact: b, [dataset or 1, variable, shock].
        horizon: The last horizon.

    Returns:
        [dataset, shock, variable, horizon + 1].

    Example:
        >>> from simstudy.linear import impulse_responses
        >>> impulse_responses(np.full((1, 1, 1, 1), 0.5), np.ones((1, 1, 1)), 2).ravel().tolist()
        [1.0, 0.5, 0.25]
    """
    datasets, _, size, _ = coefficients.shape
    out = np.empty((datasets, impact.shape[-1], size, horizon + 1))
    _respond(dense(coefficients), _checked(impact, datasets, size, impact.shape[-1]), flat(out), horizon + 1)
    return out


def response_derivatives(
    coefficients: Array, impact: Array, horizon: int, changes: Array, pushes: Array, weights: Array
) -> Array:
    """The derivatives of ``impulse_responses`` along many directions.

    In each direction, ``impact`` moves by db, and [A₁, …, Aₚ] by a product uw′. The response θ then moves by
    dθ₀ = db and dθₕ = Σⱼ Aⱼdθₕ₋ⱼ + u·w′[θₕ₋₁, …, θₕ₋ₚ].

    Args:
        coefficients: A, [dataset, lag, equation, variable].
        impact: b, [dataset, variable, shock].
        horizon: The last horizon.
        changes: db, [dataset, variable, shock, direction].
        pushes: u, [dataset, equation, direction].
        weights: w, [dataset, lag · variable, direction].

    Returns:
        [dataset, shock, variable, horizon + 1, direction].

    Example:
        >>> from simstudy.linear import response_derivatives
        >>> half, one = np.full((1, 1, 1, 1), 0.5), np.ones((1, 1, 1))
        >>> response_derivatives(half, one, 3, 0 * half, one, one).ravel()  # h·0.5ʰ⁻¹
        array([0.  , 1.  , 1.  , 0.75])
    """
    (datasets, lags, size, _), (shocks, count) = coefficients.shape, changes.shape[2:]
    responses = impulse_responses(coefficients, _checked(impact, datasets, size, shocks), horizon)
    past = np.zeros((datasets, shocks, lags + horizon, size))
    past[:, :, lags:] = responses[..., :horizon].mT
    states = past[:, :, lags + np.arange(horizon)[:, None] - np.arange(lags)]
    kicks = states.reshape(datasets, shocks * horizon, lags * size) @ weights
    out = np.empty((datasets, shocks, size, horizon + 1, count))
    _differentiate(
        dense(coefficients),
        _checked(changes, datasets, size, shocks, count),
        _checked(pushes, datasets, size, count),
        dense(kicks).reshape(datasets, shocks, horizon, count),
        out,
    )
    return out


def pass_through(coefficients: Array, impact: Array, horizon: int, media: Sequence[int]) -> Array:
    """(Φʰ − Φ̃ʰ)b, where Φ̃ has the columns of ``media`` zeroed in every lag matrix.

    Args:
        coefficients: A, [dataset, lag, equation, variable].
        impact: b, [dataset or 1, variable, shock].
        horizon: The last horizon.
        media: The positions of the variables through which the response must pass.

    Returns:
        [dataset, shock, variable, horizon + 1].

    Example:
        >>> from simstudy.linear import pass_through
        >>> coefficients, impact = np.full((1, 1, 2, 2), 0.5), np.array([[[1.0], [0.0]]])
        >>> pass_through(coefficients, impact, 2, [1])[0, 0, 0].tolist()
        [0.0, 0.0, 0.25]
    """
    blocked = coefficients.copy()
    blocked[..., list(media)] = 0.0
    whole = impulse_responses(coefficients, impact, horizon)
    part: Array = whole - impulse_responses(blocked, impact, horizon)
    return part


def simulate_var(coefficients: Array, start: Array, forcing: Array) -> Array:
    """Run each VAR on from ``start`` [dataset, p, K], adding ``forcing`` [dataset, T, K] each period.

    Args:
        coefficients: A, [dataset or 1, lag, equation, variable].
        start: The first p values, [dataset or 1, p, K].
        forcing: The errors plus any deterministic terms, [dataset, T, K].

    Returns:
        [dataset, p + T, K], ``start`` first.

    Example:
        >>> from simstudy.linear import simulate_var
        >>> half, zero = np.full((1, 1, 1, 1), 0.5), np.zeros((1, 1, 1))
        >>> simulate_var(half, zero, np.ones((1, 2, 1))).ravel().tolist()
        [0.0, 1.0, 1.5]
    """
    datasets, periods, size = forcing.shape
    dates = np.arange(datasets * periods).reshape(datasets, periods)
    return resample_var(coefficients, start, np.zeros((periods, size)), forcing.reshape(-1, size), dates)


def resample_var(
    coefficients: Array,
    start: Array,
    deterministic: Array,
    errors: Array,
    dates: Indices,
    weights: Array | None = None,
) -> Array:
    """Bootstrap samples yₜ = dₜ + A₁yₜ₋₁ + … + Aₚyₜ₋ₚ + wₜ·e[dateₜ], which need no array of drawn errors.

    Args:
        coefficients: A, [draw or 1, lag, equation, variable].
        start: The first p values, [draw or 1, p, K].
        deterministic: d, [T, K], the same in every draw.
        errors: e, [row, K], the pool from which the draws take their errors.
        dates: Which row of the pool each draw takes in each period, [draw, T].
        weights: w, [draw, T]; 1 by default.

    Returns:
        [draw, p + T, K], ``start`` first.

    Example:
        >>> from simstudy.linear import resample_var
        >>> half, zero = np.full((1, 1, 1, 1), 0.5), np.zeros((1, 1, 1))
        >>> resample_var(half, zero, np.zeros((2, 1)), np.array([[1.0], [4.0]]), np.array([[1, 0]])).ravel()
        array([0., 4., 3.])
    """
    (datasets, periods), lags, size = dates.shape, coefficients.shape[1], errors.shape[1]
    dates = np.require(dates, np.intp, ["C", "W"])
    # As unsigned numbers, negative dates are huge.
    if dates.size and dates.view(np.uintp).max() >= len(errors):
        raise InputError(f"dates must be rows of the errors, from 0 to {len(errors) - 1}")
    paths = np.empty((datasets, lags + periods, size))
    paths[:, :lags] = start
    _simulate(
        _checked(coefficients, datasets, lags, size, size),
        dense(np.broadcast_to(deterministic, (periods, size))),
        # A square of lanes reads on past the end of a row.
        dense(np.concatenate([errors, np.zeros((LANES, size))])),
        dates,
        np.empty((0, periods)) if weights is None else _checked(weights, datasets, periods),
        flat(paths),
    )
    return paths


def residuals_of(data: Array, exogenous: Array, coefficients: Array, exogenous_coefficients: Array) -> Array:
    """uₜ = yₜ − Dxₜ − A₁yₜ₋₁ − … − Aₚyₜ₋ₚ, [dataset, T − p, K]. The first three may each be shared."""
    (_, periods, size), (_, lags, _, _), count = data.shape, coefficients.shape, exogenous.shape[2]
    (datasets,) = np.broadcast_shapes((len(data),), (len(coefficients),))
    out = np.empty((datasets, periods - lags, size))
    _subtract_fit(
        flat(_checked(data, datasets, periods, size)),
        flat(_checked(exogenous, datasets, periods, count)),
        _checked(coefficients, datasets, lags, size, size),
        _checked(exogenous_coefficients, datasets, size, count),
        flat(out),
    )
    return out


def lagged_sums(data: Array, series: Array) -> Array:
    """Σₜzₜ[yₜ₋ₚ, …, yₜ] for ``series`` z [dataset, T − p], as [dataset, p + 1, K]."""
    (datasets, length), (_, periods, size) = series.shape, data.shape
    sums = np.zeros((datasets, periods - length + 1, size))
    _add_windows(flat(_checked(data, datasets, periods, size)), dense(series), size, flat(sums))
    return sums


def _checked(values: Array, datasets: int, *shape: int) -> Array:
    """Kernels check no bounds, so shapes are checked here. What all datasets share is passed once."""
    if values.shape != (datasets, *shape):
        values = np.broadcast_to(values, (datasets, *shape))
    return dense(values[:1] if values.strides[0] == 0 else values)


@subroutine
def _load_rows(coefficients: Array, first: int, rows: Matrix) -> None:
    """[Aₚ, …, A₁]. With the oldest lag first, each equation meets one unbroken stretch of a path."""
    _, lags, size, _ = coefficients.shape
    for lag in range(lags):
        for i in range(size):
            for j in range(size):
                rows[i, (lags - 1 - lag) * size + j] = load(coefficients, (first, lag, i, j))


@subroutine
def _recur(rows: Matrix, paths: Matrix, start: int) -> None:
    """Add the lags' part to one or two paths [path, period · K], from the place ``start`` on."""
    size, width = rows.shape
    for now in range(start, paths.shape[1], size):
        known = min(now, width)
        for i in range(0, size, TILE):
            out = paths[:, now + i : now + min(i + TILE, size)].T
            add_tile(out, rows[i:, width - known :], paths[:, now - known :], 1.0)


@compiled
def _respond(coefficients: Array, impact: Array, out: Array, steps: int) -> None:
    _, size, shocks = impact.shape
    rows, paths = zeros(size, coefficients.shape[1] * size), zeros(2, steps * size)
    for first in range(0, len(out), LANES):
        _load_rows(coefficients, first, rows)
        for shock in range(0, shocks, 2):
            pair = paths[: shocks - shock]
            for path in range(len(pair)):
                for j in range(steps * size):
                    pair[path, j] = load(impact, (first, j, shock + path)) if j < size else repeat(0.0)
            _recur(rows, pair, size)
            for path in range(len(pair)):
                unpack(out, first, (shock + path) * size * steps, reshaped(pair[path:], steps, size, size).T)


@compiled
def _differentiate(coefficients: Array, changes: Array, pushes: Array, kicks: Array, out: Array) -> None:
    """Here the lanes are directions, two sets at once."""
    datasets, shocks, size, steps, count = out.shape
    rows, paths, push = zeros(size, coefficients.shape[1] * size), zeros(2, steps * size), zeros(1, size)
    for d in range(datasets):
        _load_rows(coefficients[d : d + 1], 0, rows)
        for shock in range(shocks):
            own_changes, own_pushes = changes[d % len(changes), :, shock].T, pushes[d % len(pushes)].T
            own_kicks = kicks[d, shock].T
            own_out = out[d, shock].reshape(size * steps, count).T
            for first in range(0, count, 2 * LANES):
                for path in range(2):
                    lane = first + path * LANES
                    for i in range(size):
                        paths[path, i], push[0, i] = load(own_changes, (lane, i)), load(own_pushes, (lane, i))
                    for h in range(1, steps):
                        kick = load(own_kicks, (lane, h - 1))
                        for i in range(size):
                            paths[path, h * size + i] = kick * push[0, i]
                _recur(rows, paths, size)
                for i in range(size):
                    for h in range(steps):
                        store(own_out, (first + LANES, i * steps + h), paths[1, h * size + i])
                        store(own_out, (first, i * steps + h), paths[0, h * size + i])


@compiled
def _simulate(
    coefficients: Array, deterministic: Array, errors: Array, dates: Indices, weights: Array, out: Array
) -> None:
    (datasets, periods), (_, lags, size, _) = dates.shape, coefficients.shape
    # One VAR for all can run two sets of lanes at once, which keeps the processor busier.
    sets, width = 2 if len(coefficients) == 1 else 1, lags * size
    rows, paths = zeros(size, width), zeros(sets, width + _PERIODS * size + LANES)
    for first in range(0, datasets, sets * LANES):
        _load_rows(coefficients, first, rows)
        for done in range(0, periods, _PERIODS):
            length = min(_PERIODS, periods - done)
            own = paths[: 2 if first + LANES < datasets else 1, : width + length * size]
            for path in range(len(own)):
                lane = first + path * LANES
                pack(out, lane, done * size, own[path : path + 1, :width])
                for t in range(done, done + length):
                    now = width + (t - done) * size
                    for i in range(0, size, LANES):
                        pick_square(errors, i, dates, (lane, t), paths, (path, now + i))
                    weight = load(weights, (lane, t)) if len(weights) else repeat(1.0)
                    for i in range(size):
                        paths[path, now + i] = deterministic[t, i] + weight * paths[path, now + i]
            _recur(rows, own, width)
            for path in range(len(own)):
                unpack(out, first + path * LANES, width + done * size, own[path : path + 1, width:])


@compiled
def _subtract_fit(data: Array, exogenous: Array, coefficients: Array, terms: Array, out: Array) -> None:
    (_, lags, size, _), count = coefficients.shape, terms.shape[2]
    periods, rows = out.shape[1] // size, zeros(size, lags * size)
    y, x, u = zeros(lags + _PERIODS, size), zeros(_PERIODS, count), zeros(_PERIODS, size)
    for first in range(0, len(out), LANES):
        _load_rows(coefficients, first, rows)
        for done in range(0, periods, _PERIODS):
            length = min(_PERIODS, periods - done)
            pack(data, first, done * size, reshaped(y, 1, (lags + length) * size, 0))
            pack(data, first, (lags + done) * size, reshaped(u, 1, length * size, 0))
            pack(exogenous, first, (lags + done) * count, reshaped(x, 1, length * count, 0))
            for i in range(size):
                for j in range(count):
                    term = load(terms, (first, i, j))
                    for t in range(length):
                        u[t, i] -= term * x[t, j]
            add_product(u[:length].T, rows, reshaped(y, length, lags * size, size), -1.0)
            unpack(out, first, done * size, reshaped(u, 1, length * size, 0))


@compiled
def _add_windows(data: Array, series: Array, size: int, out: Array) -> None:
    periods, width = series.shape[1], out.shape[1]
    y, z, sums = zeros(1, data.shape[1]), zeros(1, periods), zeros(width, 1)
    for first in range(0, len(out), LANES):
        pack(data, first, 0, y)
        pack(series, first, 0, z)
        pack(out, first, 0, sums.T)
        add_product(sums, reshaped(y, periods, width, size).T, z, 1.0)
        unpack(out, first, 0, sums.T)
