"""Responses that depend on the state of the economy and on the size of the shock, and their truths."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from simstudy.errors import InputError, SimstudyWarning, located, require_known
from simstudy.linear import Array, Mask
from simstudy.models import MarkovModel, Truth
from simstudy.plugins import (
    Batch,
    Design,
    Economy,
    Estimator,
    Identification,
    Notes,
    Options,
    Quantity,
    Streams,
    Target,
)

__all__ = ["Shock", "State"]

Side = Literal["above", "below"]
SIDES: tuple[Side, Side] = ("above", "below")

# The trial datasets, and the long ones that stand for an endless sample, take no part of a study's seed.
_TRIAL_PERIODS = 200_000
_LONG_SAMPLES = Streams(0, range(40), ("limit",))
_LONG = 10_000
_BURN_IN = 200


class State(Options):
    """A state of the economy: the dates t at which ``series``, ``delay`` periods earlier, was on one ``side``
    of ``threshold``.

    Example:
        [estimators.in_a_slump]
        use = "local_projection"
        lags = 1
        identify = { use = "cholesky", shocks = { policy = "rate" } }
        state = { series = "output", threshold = -0.5, side = "below" }
    """

    series: str | None = None
    """Any series of the data, such as a dummy. A date at which it is missing is in neither state. A
    projection requires it, and a ``threshold_var`` takes its own regimes without it."""
    threshold: float = 0.0
    """The value that divides the states. A value equal to it counts as below, so a dummy needs none."""
    delay: Annotated[int, Field(ge=1, le=100)] = 1
    """The state at t is decided by the series at t − ``delay``."""
    side: Literal["above", "below", "difference"]
    """The state whose responses are reported, or those above less those below."""

    def model_post_init(self, context: object) -> None:
        if self.series is None and {"threshold", "delay"} & self.model_fields_set:
            raise InputError("threshold and delay need the series to which they apply")

    @property
    def sides(self) -> tuple[Side, ...]:
        """Those that enter what is reported."""
        return SIDES if self.side == "difference" else (self.side,)

    def on(self, side: Side) -> Self:
        return self.model_copy(update={"side": side})

    def describe(self, side: str, threshold: str | None = None) -> str:
        """The state as a condition, such as ``y(t-1) > 0``.

        Args:
            side: ``"above"``, ``"below"`` or ``"difference"``.
            threshold: Words to stand in place of the threshold's value.
        """
        lagged, threshold = f"{self.series}(t-{self.delay})", threshold or f"{self.threshold:.12g}"
        if side == "difference":
            return f"{lagged} > {threshold} less {lagged} <= {threshold}"
        return f"{lagged} {'>' if side == 'above' else '<='} {threshold}"

    def holds(self, side: Side, values: Array) -> Mask:
        """Whether values of the series are on one side. A missing value is on neither.

        Args:
            side: ``"above"`` or ``"below"``.
            values: An array of any shape.
        """
        return values > self.threshold if side == "above" else values <= self.threshold

    def dates(self, side: Side, series: Array) -> Mask:
        """Which dates t are in one state, in the shape of ``series``.

        Args:
            side: ``"above"`` or ``"below"``.
            series: The values of the state's series, [..., period].
        """
        dates = np.zeros(series.shape, bool)
        dates[..., self.delay :] = self.holds(side, series[..., : -self.delay])
        return dates

    def check(self, design: Design, usable: Mask, needed: int, sides: Sequence[Side] = SIDES) -> None:
        """Refuse, before a run, a state that cannot have enough observations.

        Args:
            design: The data's series and length. In a study, trial datasets are drawn from its economy.
            usable: The dates that have an equation, [period].
            needed: The fewest observations that a state may have.
            sides: The sides that need them.
        """
        if self.series is None:
            raise InputError("the key 'series' is required")
        with located("series"):
            require_known([self.series], design.series, "series")
            if self.series in design.every:
                raise InputError(f"{self.series!r} is seen only every {design.every[self.series]} periods")
        if (dates := int(usable[self.delay :].sum())) < 2 * needed:
            raise InputError(
                f"each of the two states needs {needed} observations, and there are {dates} in all; "
                "use a longer sample, or fewer lags or variables"
            )
        if design.economy is None:
            return
        # Mostly the first few suffice. The study's burn-in is not known here, and matters under a trend.
        most, trials = dict.fromkeys(sides, 0), min(max(_TRIAL_PERIODS // design.periods, 2), 100)
        for count, burn_in in ((2, _BURN_IN), (trials, _BURN_IN), (trials, 0)):
            batch = design.economy.simulate(Streams(0, range(count), ("trials",)), design.periods, burn_in)
            series = batch.select([self.series])[:, :, 0]
            for side in sides:
                most[side] = max(most[side], int((self.dates(side, series) & usable).sum(axis=1).max()))
            if min(most.values()) >= needed:
                return
        side = min(most, key=lambda each: most[each])
        raise InputError(
            f"the state {self.describe(side)} has too few observations: it needs {needed}, and had at most "
            f"{most[side]} in {2 * trials} trial datasets; move the threshold"
        )

    def warn_of_dummy(self, notes: Notes, batch: Batch, variables: Sequence[str]) -> None:
        """Warn if the state's series is a dummy that has become one of a fit's default variables.

        Args:
            notes: What takes the warning.
            batch: The data.
            variables: The estimator's variables.
        """
        if self.series in variables and len(np.unique(batch.select([str(self.series)]))) == 2:
            text = (
                f"the state {self.series!r} takes only two values, as a dummy does, but is a variable too, "
                "since by default every series is one; list the variables to choose"
            )
            notes.warn(np.ones(len(batch), bool), SimstudyWarning(text))

    def too_few(self, side: Side, needed: int) -> str:
        """The message for a dataset in which one state is too rare.

        Args:
            side: ``"above"`` or ``"below"``.
            needed: The fewest observations that it may have.
        """
        return (
            f"the state {self.describe(side)} has too few observations: it needs {needed}; "
            "move the threshold, or use fewer lags or variables"
        )


class Shock(Options):
    """The size and sign of the shock whose response is wanted, which matter where it can move the state.

    The response is divided by ``size``, so that all sizes stay on the target's scale.

    Example:
        [estimators.large_cut]
        use = "threshold_var"
        switch = "output"
        lags = 1
        identify = { use = "cholesky", shocks = { policy = "rate" } }
        shock = { size = -2.0 }
    """

    size: Annotated[float, Field(ge=-100, le=100)]
    """In standard deviations. It is positive in the direction of the shock that the scale reports."""
    baseline: Literal["drawn", "zero"] = "drawn"
    """Whether it is added to the shock that would have occurred anyway, or is compared with a shock of 0."""

    def model_post_init(self, context: object) -> None:
        if abs(self.size) < 1e-3:
            raise InputError("size must be at least 0.001 standard deviations, of either sign")

    @property
    def label(self) -> str:
        """It says that the response is divided, or that to a fall would seem to have the wrong sign."""
        against = " against none" if self.baseline == "zero" else ""
        divided = "" if self.size == 1 else f", divided by {self.size:.12g}"
        return f"shock {self.size:+.12g} s.d.{against}{divided}"


def shock_or_default(shock: Shock | None) -> Shock:
    """By default 1 against 0, as in the truth of any nonlinear model."""
    return shock or Shock(size=1.0, baseline="zero")


def label_of(quantity: Quantity, state: str | None, shock: Shock | None) -> str:
    """The quantity's label and then its conditions, which keeps unlike truths apart in all results."""
    parts = [quantity.label]
    if state:
        parts.append(state)
    if shock is not None and shock != shock_or_default(None):
        parts.append(shock.label)
    return "; ".join(parts)


def scaled_truth(
    quantity: Quantity, identify: Identification, variables: Sequence[str], economy: Economy, target: Target
) -> Truth:
    """The quantity's truth on the target's scale, with the identification's signs."""
    truth = quantity.truth(economy, target, variables)
    return truth.map(economy.scaler(target, identify.signs(economy, target))) if quantity.linear else truth


def conditional_truth(
    quantity: Quantity,
    identify: Identification,
    variables: Sequence[str],
    economy: Economy,
    target: Target,
    state: State | None,
    shock: Shock | None,
) -> Truth:
    """``scaled_truth`` for the economy in this state, and after this shock."""
    truth_in = partial(scaled_truth, quantity, identify, variables, target=target)

    def on(side: Side | None) -> Truth:
        if economy.population is not None:  # A linear model responds alike to all shocks, in all states.
            return truth_in(economy)
        given = _conditioner(economy, target, state, side)
        plain, on_impact = given(1.0, False), replace(target, horizon=0)
        factors = plain.scaler(on_impact, identify.signs(plain, on_impact))(np.ones((1, 1, 1)))
        wanted = shock_or_default(shock)
        return truth_in(given(wanted.size * np.sign(factors[:, 0, 0]), wanted.baseline == "drawn"))

    if state is None or state.side != "difference":
        return on(None if state is None else state.sides[0])
    above, below = map(on, SIDES)
    return Truth(
        above.value - below.value,
        None if above.se is None or below.se is None else np.hypot(above.se, below.se),
        None if above.total is None or below.total is None else above.total - below.total,
    )


def _conditioner(
    economy: Economy, target: Target, state: State | None, side: Side | None
) -> Callable[[Array | float, bool], Economy]:
    """Gives the economy on this side, for the sizes of the target's shocks and whether they are added."""
    model = economy.model
    if not isinstance(model, MarkovModel) or type(model).responses is not MarkovModel.responses:
        raise InputError(
            "a truth for a state, or for a shock of a stated size, needs a linear model or a MarkovModel "
            "that simulates its responses"
        )
    if state is not None and state.series not in model.variables:
        raise InputError(
            "state: a nonlinear model has truths only in states of its own variables, "
            f"not of {state.series!r}"
        )

    def where(histories: Array) -> Mask:
        if state is None or side is None:
            return np.ones(len(histories), bool)
        return state.holds(side, histories[:, state.delay - 1, model.variables.index(state.series)])

    def given(sizes: Array | float, added: bool) -> Economy:
        every = np.zeros(len(model.shocks))
        every[[model.shocks.index(name) for name in target.shocks]] = sizes
        depth = 1 if state is None else state.delay
        return replace(economy, model=model.conditioned(where, depth=depth, sizes=every, added=added))

    return given


def simulated_limit(estimator: Estimator, economy: Economy, target: Target) -> Array | None:
    """The mean estimate on some very long samples, if the economy is stationary."""
    model, population = economy.model, economy.population
    try:
        if population is not None:
            population.autocovariances(0)  # It refuses a unit root.
            if population.mean_polynomial is not None:
                return None
        if model.innovations is not None:  # Those that change at some date refuse so short a sample.
            model.innovations(np.random.default_rng(0), _BURN_IN, 1, model.shocks)
    except InputError:
        return None
    batch = economy.simulate(_LONG_SAMPLES, _LONG, _BURN_IN)
    with np.errstate(all="ignore"):
        found = estimator.estimate(batch, target)
    if found.failures or not np.isfinite(found.estimate).all():
        return None
    return np.asarray(found.estimate.mean(axis=0))
