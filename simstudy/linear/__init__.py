"""The mathematics of vector autoregressions. Every array leads with an axis of datasets."""

from simstudy.linear.arrays import Array, Indices, Mask, as_array, compiled, dense, subroutine
from simstudy.linear.lag_criteria import information_criteria
from simstudy.linear.leads import LeadRegressions
from simstudy.linear.reduced_form import ReducedForm, fit_var, lagged
from simstudy.linear.transposes import copy_transposed
from simstudy.linear.var import (
    companion,
    impulse_responses,
    largest_root,
    pass_through,
    resample_var,
    response_derivatives,
    simulate_var,
)

__all__ = [
    "Array",
    "Indices",
    "LeadRegressions",
    "Mask",
    "ReducedForm",
    "as_array",
    "companion",
    "compiled",
    "copy_transposed",
    "dense",
    "fit_var",
    "impulse_responses",
    "information_criteria",
    "lagged",
    "largest_root",
    "pass_through",
    "resample_var",
    "response_derivatives",
    "simulate_var",
    "subroutine",
]
