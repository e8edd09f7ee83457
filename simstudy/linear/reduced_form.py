"""The fitted VARs of a batch of datasets, and all that follows from their estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from simstudy.errors import require_known
from simstudy.linear.arrays import Array, Indices, dense
from simstudy.linear.blocks import replace_block, root_of_rows
from simstudy.linear.least_squares import checked_exogenous, checked_periods, fit_periods, regressors_at
from simstudy.linear.var import lagged_sums, residuals_of


@dataclass(frozen=True, kw_only=True, eq=False)
class ReducedForm:
    """The fitted VARs of n datasets with the same lags: yₜ = Dxₜ + A₁yₜ₋₁ + … + Aₚyₜ₋ₚ + uₜ, with Var(u) =
    PP′.

    A dataset whose regressors are collinear has NaN estimates. ``dataclasses.replace`` gives the same data
    under other estimates, and the residuals follow.

    Usually every period from p on has an equation. Where some are left out, ``regressors``, ``outcomes``,
    ``residuals`` and ``instruments`` hold the others alone, and ``periods`` says which those are.

    Example:
        >>> from simstudy.linear import fit_var
        >>> form = fit_var(np.random.default_rng(0).standard_normal((5, 100, 2)), 3, ["y", "r"])
        >>> form.coefficients.shape, form.sigma.shape, form.residuals.shape
        ((5, 3, 2, 2), (5, 2, 2), (5, 97, 2))
    """

    variables: tuple[str, ...]
    """The K names."""
    data: Array
    """y, [n, T, K], with the p periods that start the lags."""
    exogenous: Array
    """x, [n, T, m]: the constant, trends and exogenous series."""
    coefficients: Array
    """A, [n, lag, equation, variable]."""
    exogenous_coefficients: Array
    """D, [n, equation, m]."""
    root: Array
    """P, [n, K, K], lower triangular. Least squares divides by ``degrees_of_freedom``."""
    instruments: Mapping[str, Array] = field(default_factory=dict)
    """Series outside the VAR, each [n, T − p] to match the residuals, NaN where not observed."""
    kept: Indices | None = None
    """``periods``, unless they are all from p on. The data that no equation uses may be NaN."""
    block: tuple[str, ...] = ()
    """The variables whose equations have no lags of the others."""
    exogenous_terms: tuple[tuple[str, int], ...] = ()
    """The series and the lag in each of the last columns of ``exogenous``."""

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def lags(self) -> int:
        """p, the number of lags."""
        return int(self.coefficients.shape[1])

    @property
    def observations(self) -> int:
        """How many periods have an equation."""
        return int(self.data.shape[1]) - self.lags if self.kept is None else len(self.kept)

    @property
    def periods(self) -> Indices:
        """The row of the data, from 0, to which each residual belongs."""
        return np.arange(self.lags, self.data.shape[1]) if self.kept is None else self.kept

    def at_periods(self, values: Array) -> Array:
        """The rows that match the residuals.

        Args:
            values: Anything with one row for each period of the data, [n, T, ...].
        """
        return values[:, self.lags :] if self.kept is None else values.take(self.kept, axis=1)

    @property
    def outcomes(self) -> Array:
        """yₜ, [n, T − p, K]."""
        return self.at_periods(self.data)

    @property
    def degrees_of_freedom(self) -> int:
        """The ``observations`` less the regressors of one equation."""
        return self.observations - self.lags * len(self.variables) - int(self.exogenous.shape[2])

    @property
    def sigma(self) -> Array:
        """Σ = PP′, [n, K, K]."""
        sigma: Array = self.root @ self.root.mT
        return sigma

    @property
    def regressors(self) -> Array:
        """[xₜ, yₜ₋₁, …, yₜ₋ₚ], [n, T − p, m + Kp]."""
        if self.kept is not None:
            return regressors_at(self.data, self.exogenous, self.lags, self.kept)
        return np.concatenate([self.exogenous[:, self.lags :], lagged(self.data, self.lags)], axis=2)

    @property
    def stacked(self) -> Array:
        """[D, A₁, …, Aₚ], [n, equation, m + Kp], to match ``regressors``."""
        slopes = self.coefficients.swapaxes(1, 2).reshape(len(self), len(self.variables), -1)
        return np.concatenate([self.exogenous_coefficients, slopes], axis=2)

    @cached_property
    def residuals(self) -> Array:
        """u, [n, T − p, K]."""
        every = residuals_of(self.data, self.exogenous, self.coefficients, self.exogenous_coefficients)
        return every if self.kept is None else every.take(self.kept - self.lags, axis=1)

    def residual_sums(self, series: Array) -> Array:
        """Σₜuₜzₜ, [n, K], for a finite ``series`` z [n, T − p].

        Until the residuals have been asked for, it comes from the data, which is quicker than finding them.

        Args:
            series: z, with one value for each residual.
        """
        if self._has_residuals or self.kept is not None:
            return np.asarray(series[:, None] @ self.residuals)[:, 0]
        if len(series) < len(self):
            series = np.broadcast_to(series, (len(self), self.observations))
        # Residuals are linear in the data, so their sum is the one residual of the summed data.
        terms = np.zeros((len(self), self.lags + 1, self.exogenous.shape[2]))
        terms[:, -1] = np.vecdot(series[:, None], self.exogenous[:, self.lags :].mT)
        sums = lagged_sums(self.data, series)
        return residuals_of(sums, terms, self.coefficients, self.exogenous_coefficients)[:, 0]

    def with_stacked(self, stacked: Array) -> Self:
        """The same data under other coefficients, laid out as ``stacked``.

        Args:
            stacked: [D, A₁, …, Aₚ], [n, equation, m + Kp].
        """
        count, size = self.exogenous.shape[2], len(self.variables)
        slopes = stacked[:, :, count:].reshape(len(stacked), size, -1, size).swapaxes(1, 2)
        return replace(self, coefficients=dense(slopes), exogenous_coefficients=stacked[:, :, :count])

    def with_instruments(self, instruments: Mapping[str, Array], residuals: Array | None = None) -> Self:
        """The same fit with these instruments, and with its residuals found, or else replaced by these.

        Args:
            instruments: Each series by name, [n, T − p].
            residuals: Residuals to keep in place of those that the coefficients give, [n, T − p, K].
        """
        if residuals is None and (instruments or self._has_residuals):
            residuals = self.residuals
        return replace(self, instruments=instruments)._holding(residuals)

    def refit(self, data: Array, instruments: Mapping[str, Array] | None = None) -> "ReducedForm":
        """The same VAR, with its exogenous series, periods and block, fitted to ``data`` [n, T, K].

        Args:
            data: The new datasets, such as bootstrap samples.
            instruments: Their instruments, each [n, T − p].
        """
        return fit_var(
            data,
            self.lags,
            self.variables,
            self.exogenous,
            instruments,
            periods=self.kept,
            block=self.block,
            exogenous_terms=self.exogenous_terms,
        )

    @property
    def block_rows(self) -> Indices:
        """Where the ``block`` stands among the variables."""
        return np.flatnonzero([name in self.block for name in self.variables])

    @property
    def block_columns(self) -> Indices:
        """Which of the ``regressors`` the equations of the ``block`` have."""
        lags = [name in self.block for name in self.variables] * self.lags
        return np.flatnonzero([True] * self.exogenous.shape[2] + lags)

    def block_alone(self) -> Self:
        """The VAR that the ``block`` follows by itself."""
        rows = self.block_rows
        return replace(
            self,
            variables=tuple(self.variables[row] for row in rows),
            data=self.data[:, :, rows],
            coefficients=self.coefficients[:, :, rows[:, None], rows],
            exogenous_coefficients=self.exogenous_coefficients[:, rows],
            root=root_of_rows(self.root, rows),
            instruments={},
            block=(),
        )

    def with_block(self, alone: "ReducedForm") -> Self:
        """This VAR, with some variables following the VAR ``alone``, which lists them in the same order.

        The other variables keep their law given the past and the block's current values. Two least-squares
        fits therefore give the maximum-likelihood fit under block exogeneity.

        Args:
            alone: The block's own VAR, for the same datasets and periods.
        """
        form = replace(self, block=alone.variables)
        stacked, root = form.join_block(self.stacked, self.root, alone.stacked, alone.root)
        return replace(form.with_stacked(stacked), root=root)

    def join_block(self, stacked: Array, root: Array, own: Array, own_root: Array) -> tuple[Array, Array]:
        """``with_block`` for any number of draws: B and P from an unrestricted pair and the block's own.

        Args:
            stacked: The unrestricted coefficients B, [draw, K, m + Kp].
            root: The unrestricted P, [draw, K, K].
            own: The coefficients of the block's own VAR, laid out as its ``stacked``.
            own_root: The P of the block's own VAR.
        """
        widened = np.zeros((*own.shape[:2], stacked.shape[2]))
        widened[:, :, self.block_columns] = own
        return replace_block(stacked, root, self.block_rows, widened, own_root)

    def take(self, rows: Sequence[int] | Indices) -> Self:
        """The datasets at ``rows``, which may repeat.

        Args:
            rows: Positions along the first axis.
        """
        at = np.asarray(rows, dtype=np.intp)
        taken = replace(
            self,
            data=self.data[at],
            exogenous=self.exogenous[at],
            coefficients=self.coefficients[at],
            exogenous_coefficients=self.exogenous_coefficients[at],
            root=self.root[at],
            instruments={name: series[at] for name, series in self.instruments.items()},
        )
        return taken._holding(self.residuals[at] if self._has_residuals else None)

    @property
    def _has_residuals(self) -> bool:
        """They are computed when first asked for, since most bootstrap draws never need them."""
        return "residuals" in vars(self)

    def _holding(self, residuals: Array | None) -> Self:
        """Fill the cache of ``residuals`` in a form that has just been made, though its class is frozen."""
        if residuals is not None:
            object.__setattr__(self, "residuals", residuals)
        return self


def lagged(data: Array, lags: int) -> Array:
    """The regressors [yₜ₋₁, …, yₜ₋ₚ], for t from p on.

    Args:
        data: y, [..., T, K].
        lags: p.

    Returns:
        [..., T − p, Kp].

    Example:
        >>> from simstudy.linear import lagged
        >>> lagged(np.arange(4.0)[:, None], 2).tolist()
        [[1.0, 0.0], [2.0, 1.0]]
    """
    periods = data.shape[-2]
    blocks = [data[..., lags - lag : periods - lag, :] for lag in range(1, lags + 1)]
    return np.concatenate([data[..., lags:, :0], *blocks], axis=-1)


def fit_var(
    data: Array,
    lags: int,
    variables: Sequence[str],
    exogenous: Array | None = None,
    instruments: Mapping[str, Array] | None = None,
    *,
    periods: Indices | None = None,
    block: Sequence[str] = (),
    exogenous_terms: Sequence[tuple[str, int]] = (),
) -> ReducedForm:
    """Fit a VAR to each dataset by least squares.

    Args:
        data: y, [n, T, K].
        lags: p.
        variables: The K names.
        exogenous: x, [n or 1, T, m]; a constant by default.
        instruments: Series to keep beside the residuals, each [n, T − p].
        periods: The rows of the data, in rising order, that have an equation; by default all from p on.
        block: Variables whose equations have no lags of the others. The fit is then by Gaussian maximum
            likelihood, with each part of Σ divided by its own degrees of freedom.
        exogenous_terms: The series and the lag in each of the last columns of x.

    Returns:
        The n fits as one ``ReducedForm``. A dataset whose regressors are collinear has NaN estimates.

    Example:
        >>> from simstudy.linear import fit_var
        >>> y = np.array([8.0, 4.0, 2.0, 99.0, 6.0, 3.0])[None, :, None]
        >>> fit_var(y, 1, ["y"], periods=np.array([1, 2, 5])).coefficients.round(6).item()
        0.5
    """
    exogenous = checked_exogenous(data, lags, exogenous)
    kept = checked_periods(data, lags, exogenous, periods)
    slopes, terms, root, residuals = fit_periods(data, exogenous, lags, kept)
    observations = data.shape[1] - lags if kept is None else len(kept)
    freedom = observations - lags * data.shape[2] - exogenous.shape[2]
    form = ReducedForm(
        variables=tuple(variables),
        data=data,
        exogenous=np.broadcast_to(exogenous, (len(data), *exogenous.shape[1:])),
        coefficients=slopes,
        exogenous_coefficients=terms,
        root=root / np.sqrt(freedom),
        instruments=instruments or {},
        kept=kept,
        exogenous_terms=tuple(exogenous_terms),
    )
    if not block:
        return form._holding(residuals)
    require_known(block, variables, "variable")
    rows = [row for row, name in enumerate(variables) if name in block]
    names = [variables[row] for row in rows]
    return form.with_block(fit_var(data[:, :, rows], lags, names, exogenous, periods=kept))
