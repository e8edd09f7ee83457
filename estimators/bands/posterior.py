"""Credible sets from the normal-inverse-Wishart posterior, which is conjugate and so is drawn directly."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simstudy.errors import IdentificationWarning, InputError
from simstudy.linear import Array, Indices, ReducedForm
from simstudy.plugins import Estimates, Identified, Pipeline, Streams, StructuralFit, gather

from ..draws import ONE, DrawCount, DrawStore, Summary, as_estimates, cells_of, summarise, unfold
from ..minnesota import Minnesota, NormalInverseWishart, flat_posterior
from ..sign import Sign
from ..sign.exact_zeros import ExactZeros
from ..sign.robust_region import check_robust, robust_bands
from ..sign.sampler import Sampler
from ..sign.weights import effective_draws, resampled
from ..simultaneous import PointwiseOrSimultaneous
from .from_draws import account, add_bands, identified_cells, widen_bands
from .varied_forms import chunk_size, chunks, variants


@dataclass
class _Search:
    """How far one dataset's search for admissible draws has come."""

    accepted: int = 0
    visited: int = 0
    """Reduced forms drawn."""
    tries: int = 0
    plain_tries: float = 0.0
    log_weights: list[Array] = field(default_factory=list)
    sources: list[Indices] = field(default_factory=list)
    """The number of each accepted draw's reduced form."""


class _Resampled(DrawStore):
    """Gives its draws as often as they stand in ``order``, once that is set."""

    order: Indices | None = None

    def sheets(self) -> Iterator[Array]:
        for sheet in super().sheets():
            yield sheet if self.order is None else np.take(sheet, self.order, axis=1)

    def draw(self, index: int) -> Array:
        return super().draw(index if self.order is None else int(self.order[index]))


class Posterior(PointwiseOrSimultaneous):
    """Posterior medians and credible sets, under the SVAR's Minnesota ``prior`` or else Jeffreys's.

    The reduced form is drawn directly from its normal-inverse-Wishart posterior, which under Jeffreys's prior
    has Σ ~ IW(u′u, T − k) and centres on least squares. Each draw is identified and scaled, and explosive
    draws are kept. The estimate becomes the median of the draws.

    Example:
        [estimators.bayesian]
        use = "svar"
        identify = { use = "cholesky", shocks = { policy = "rate" } }
        bands = { use = "posterior", draws = 200 }
    """

    handles = frozenset({"gaps", "block", "exogenous"})

    draws: DrawCount = 1000
    """How many draws are kept for each dataset."""
    interval: Literal["equal_tailed", "highest_density", "robust"] = "equal_tailed"
    """Equal tails, or the shortest interval. With sign restrictions, "robust" is the shortest interval that
    holds the whole identified set."""
    acceptance: Literal["joint", "per_draw"] = "joint"
    """With sign restrictions: accept reduced form and rotation together, or find one rotation for each."""
    tries_per_draw: Annotated[int, Field(ge=1, le=10**9)] = 1000
    """With "per_draw": a reduced form that gives no rotation in this many tries is passed over."""

    def check(self, pipeline: Pipeline) -> None:
        if not (pipeline.adjust is None or isinstance(pipeline.adjust, Minnesota)):
            raise InputError("a posterior has no place for a correction of the bias of least squares")
        if (sign := self._sign_of(pipeline)) is not None and self.interval == "robust":
            if self.simultaneous:
                raise InputError("a robust region holds the set of one response at one horizon, and no path")
            check_robust(sign, pipeline)
        if isinstance(pipeline.identification, Sign | ExactZeros):
            return
        if not pipeline.identification.uses_only_moments:
            raise InputError(
                "this posterior assumes Gaussian errors of constant variance, and so suits only sign "
                "restrictions and identifications that use the VAR's moments alone; use a bootstrap"
            )
        if self.acceptance != "joint":
            raise InputError(f"acceptance = {self.acceptance!r} applies only to sign restrictions")
        if self.interval == "robust":
            raise InputError('interval = "robust" applies only to sign restrictions, which leave a set')

    def _sign_of(self, pipeline: Pipeline) -> Sign | None:
        """The restrictions, if some of the posterior's draws may break them or leave more than one answer."""
        identification = pipeline.identification
        if isinstance(identification, ExactZeros):
            return (
                identification.sign if identification.may_break_signs or self.interval == "robust" else None
            )
        return identification if isinstance(identification, Sign) else None

    def estimate(self, pipeline: Pipeline, form: ReducedForm, streams: Streams) -> StructuralFit:
        prior, own = pipeline.adjust, streams.child("bands")
        posterior = prior.posterior(form) if isinstance(prior, Minnesota) else flat_posterior(form)
        if (sign := self._sign_of(pipeline)) is not None:
            return self._estimate_set(pipeline, sign, posterior, own)
        fit = pipeline.identification.estimate(pipeline, form, streams)
        posterior = replace(posterior, form=replace(posterior.form, instruments=fit.form.instruments))
        return add_bands(fit, self.levels, lambda row: self._point(pipeline, posterior, own, row))

    def _point(
        self, pipeline: Pipeline, posterior: NormalInverseWishart, streams: Streams, row: int
    ) -> Estimates:
        """One dataset's results where each reduced form has one answer."""
        form, rng = posterior.form.take([row]), streams[row]
        estimates = Estimates(np.full((1, *pipeline.target.shape), np.nan))
        with DrawStore() as store:
            for numbers in chunks(self.draws, chunk_size(form, pipeline.target.horizon)):
                stacked, root = posterior.draw(row, rng, len(numbers))
                forms = variants(form, stacked, root, *_reweighted(form, stacked, rng))
                own = streams.within(row, numbers)
                store.add(identified_cells(pipeline, pipeline.identification, forms, own))
            if len(store):
                summary = summarise(store.sheets(), len(store), levels=self.levels, shortest=self._shortest)
                estimates = self._banded(pipeline, as_estimates(pipeline, summary.median), summary, store)
            account(estimates, len(store), self.draws, self.levels)
        return estimates

    @property
    def _shortest(self) -> bool:
        return self.interval == "highest_density"

    def _banded(
        self, pipeline: Pipeline, estimates: Estimates, summary: Summary, store: DrawStore
    ) -> Estimates:
        lower, upper = summary.lower, summary.upper
        if self.simultaneous:
            lower, upper = widen_bands(estimates, store, self.levels, shortest=self._shortest)
        estimates.lower, estimates.upper = unfold(pipeline, lower), unfold(pipeline, upper)
        estimates.levels = self.levels
        return estimates

    def _estimate_set(
        self, pipeline: Pipeline, sign: Sign, posterior: NormalInverseWishart, streams: Streams
    ) -> StructuralFit:
        """The fit that stands for each dataset is one admissible draw, with that draw's reduced form."""
        centre, size = posterior.form, len(posterior.form.variables)
        impact = np.full((len(centre), size, len(pipeline.target.shocks)), np.nan)
        chosen = np.concatenate([centre.stacked, centre.root, impact], axis=2)
        parts = []
        for row in range(len(centre)):
            form, estimates = centre.take([row]), Estimates(np.full((1, *pipeline.target.shape), np.nan))
            if np.isfinite(form.root).all() and (sampler := sign.sampler(pipeline, form, row, estimates)):
                estimates = self._set(pipeline, sign, sampler, posterior, streams, row, chosen)
            parts.append((np.array([row]), estimates))
        stacked, root, impact = _apart(chosen, centre)
        form = replace(centre.with_stacked(stacked), root=root)
        estimates = gather(parts, len(centre))
        sign.describe(estimates, pipeline, centre)
        return StructuralFit(form, Identified(impact, form), estimates)

    def _set(
        self,
        pipeline: Pipeline,
        sign: Sign,
        sampler: Sampler,
        posterior: NormalInverseWishart,
        streams: Streams,
        row: int,
        chosen: Array,
    ) -> Estimates:
        """One dataset's results. The draw that stands for them goes into its row of ``chosen``."""
        form, rng, search, finite = posterior.form.take([row]), streams[row], _Search(), []
        estimates = Estimates(np.full((1, *pipeline.target.shape), np.nan))
        with _Resampled() as cells, _Resampled() as parameters:
            admissible = self._admissible(pipeline, sign, sampler, posterior, row, rng, search)
            for draws in _joined(admissible, 4 * chunk_size(form, pipeline.target.horizon)):
                stacked, root, columns = _apart(draws, form)
                finite.append(kept := cells.add(cells_of(pipeline, variants(form, stacked, root), columns)))
                parameters.add((draws if kept.all() else draws[kept]).reshape(-1, draws[0].size))
            if len(cells):
                if sampler.is_weighted:
                    log_weights = np.concatenate(search.log_weights)[np.concatenate(finite)]
                    cells.order = parameters.order = resampled(log_weights, rng)
                summary = sign.summarise(pipeline, cells.sheets(), len(cells), self.levels, self._shortest)
                chosen[row] = parameters.draw(summary.nearest).reshape(chosen.shape[1:])
                stacked, root, columns = _apart(chosen[[row]], form)
                estimates = sign.report(pipeline, summary, variants(form, stacked, root), columns)
                estimates = self._banded(pipeline, estimates, summary, cells)
                sign.describe_narrative(estimates, pipeline, sampler, form, row)
                if self.interval == "robust":
                    forms = self._forms(
                        pipeline, sign, posterior, row, streams.child("robust")[row], large=True
                    )
                    robust_bands(estimates, pipeline, sign, sampler, forms, self.draws)
            self._account(estimates, sign, sampler, search, len(cells))
        return estimates

    def _admissible(
        self,
        pipeline: Pipeline,
        sign: Sign,
        sampler: Sampler,
        posterior: NormalInverseWishart,
        row: int,
        rng: np.random.Generator,
        search: _Search,
    ) -> Iterator[Array]:
        """Chunks of one dataset's admissible draws, each [B, P, b] side by side."""
        budget, joint, effort = sign.budget(self.draws), self.acceptance == "joint", 1.0
        drawn = self._forms(pipeline, sign, posterior, row, rng, large=sampler.is_weighted)
        while search.accepted < self.draws and search.tries < budget:
            stacked, forms = next(drawn)
            found = sampler.draw(
                sampler.cones(forms),
                forms,
                rng,
                wanted=self.draws - search.accepted,
                max_tries=budget - search.tries,
                patience=None if joint else self.tries_per_draw,
                effort=effort if joint else 0.0,
            )
            sources = found.sources
            search.log_weights.append(found.log_weights)
            search.sources.append(search.visited + sources)
            search.accepted += len(sources)
            search.visited += len(found.counts)
            search.tries += max(found.tries, len(found.counts))
            search.plain_tries += found.plain_tries
            # Any effort gives the joint law. One rotation or so for each form wastes neither of them.
            most = found.counts.max()
            effort = min(effort * 4 if most == 0 else effort * 2 if most <= 2 else effort, 1e100)
            effort = max(effort * 4 / most, 1.0) if most > 6 else effort
            impacts = sampler.impacts(forms, found, pipeline.target.shocks).T
            for some in chunks(len(sources), 4 * len(forms)):
                at = sources[some]
                yield np.concatenate([stacked[at], forms.root[at], impacts[some]], axis=2)

    def _forms(
        self,
        pipeline: Pipeline,
        sign: Sign,
        posterior: NormalInverseWishart,
        row: int,
        rng: np.random.Generator,
        *,
        large: bool,
    ) -> Iterator[tuple[Array, ReducedForm]]:
        """Endless chunks of one dataset's posterior draws: B, and the reduced forms.

        ``large`` chunks are faster. Signs alone keep small ones, on which their stored draws depend.
        """
        form = posterior.form.take([row])
        step = chunk_size(form, max(pipeline.target.horizon, sign.last_horizon))
        step = min(6 * step, max(self.draws, 100), 1000) if large else min(step, 250)
        if large and self.acceptance == "joint":
            # The effort is set anew after each chunk.
            step = min(step, max(self.draws // 3, 100))
        stacked, root = posterior.draw(row, rng, step)
        forms = variants(form, stacked, root)
        while True:
            yield stacked, forms
            stacked, root = posterior.draw(row, rng, step)
            forms = replace(forms.with_stacked(stacked), root=root)

    def _account(
        self, estimates: Estimates, sign: Sign, sampler: Sampler, search: _Search, kept: int
    ) -> None:
        sign.account(estimates, search.accepted, self.draws, search.plain_tries)
        if not search.accepted:
            return
        account(estimates, kept, search.accepted, self.levels)
        if self.acceptance == "joint" or sampler.is_weighted:
            _, sources = np.unique(np.concatenate(search.sources), return_inverse=True)
            effective = effective_draws(np.concatenate(search.log_weights), sources)
            estimates.stats["effective_draws"] = np.array([effective])
            text = "few posterior draws admit the restrictions, so they dominate (see effective_draws)"
            if sampler.is_weighted:
                text = "a few draws have most of the weight, so they dominate (see effective_draws)"
            estimates.warn(ONE & (10 * effective < search.accepted), IdentificationWarning(text))
        if self.acceptance == "per_draw":
            estimates.stats["empty_draws"] = np.array([search.visited - search.accepted])
            text = "over a tenth of the posterior draws gave no rotation in tries_per_draw (see empty_draws)"
            estimates.warn(ONE & (search.accepted < 0.9 * search.visited), IdentificationWarning(text))


def _apart(draws: Array, form: ReducedForm) -> list[Array]:
    """B, P and b, from an array that holds them side by side."""
    size = len(form.variables)
    return np.split(draws, form.exogenous.shape[2] + size * np.array([form.lags, form.lags + 1]), axis=2)


def _joined(pieces: Iterator[Array], fewest: int) -> Iterator[Array]:
    """The same draws in chunks of at least so many, but for the last."""
    waiting: list[Array] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(map(len, waiting)) >= fewest:
            yield np.concatenate(waiting)
            waiting = []
    if waiting:
        yield np.concatenate(waiting)


def _reweighted(
    form: ReducedForm, stacked: Array, rng: np.random.Generator
) -> tuple[dict[str, Array] | None, Array | None]:
    """Instruments whose covariances with each draw's residuals follow Rubin's (1981) Bayesian bootstrap.

    The VAR's likelihood says nothing of those covariances, and bands that held them fixed would be far
    too narrow. Returns the residuals too.
    """
    if not form.instruments:
        return None, None
    weights, instruments = rng.standard_exponential((len(stacked), form.observations)), {}
    for name, series in form.instruments.items():
        seen = ~np.isnan(series)
        own = weights * seen
        own /= own.sum(axis=1, keepdims=True)
        mean = (own * np.where(seen, series, 0.0)).sum(axis=1, keepdims=True)
        instruments[name] = seen.sum() * own * (series - mean)
    return instruments, form.outcomes - form.regressors @ stacked.mT
