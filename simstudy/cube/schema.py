"""The variables of a cube."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 2
"""That of new cubes. One of format 1 keeps its format as it grows."""

Array = NDArray[Any]
Labels = dict[str, list[Any]]
"""The labels along each of some axes, such as ``{"shock": ["r"], "level": [0.9]}``."""


class Status(IntEnum):
    PENDING = 0
    OK = 1
    WARNED = 2
    FAILED = 3


@dataclass(frozen=True)
class Variable:
    """An array along scenario, estimator, replication if ``replicated``, and then ``axes``."""

    axes: tuple[str, ...]
    replicated: bool = True
    dtype: str = "<f8"
    blank: Any = np.nan

    @property
    def dims(self) -> tuple[str, ...]:
        return ("scenario", "estimator", *(["replication"] if self.replicated else []), *self.axes)


CELL = ("shock", "response", "horizon")

VARIABLES = {
    "estimate": Variable(CELL),
    "total": Variable(CELL),
    "lower": Variable((*CELL, "level")),
    "upper": Variable((*CELL, "level")),
    "band_kind": Variable((*CELL, "level"), dtype="i1", blank=0),
    "quantiles": Variable((*CELL, "probability")),
    "draws": Variable((*CELL, "draw")),
    "set_lower": Variable(CELL),
    "set_upper": Variable(CELL),
    "stats": Variable(("stat",)),
    "message": Variable((), dtype="O", blank=""),
    "status": Variable((), dtype="i1", blank=0),
    "truth": Variable(CELL, replicated=False),
    "truth_se": Variable(CELL, replicated=False),
    "truth_total": Variable(CELL, replicated=False),
    "limit": Variable(CELL, replicated=False),
    "limit_set_lower": Variable(CELL, replicated=False),
    "limit_set_upper": Variable(CELL, replicated=False),
}
LIMITS = ("limit", "limit_set_lower", "limit_set_upper")

DIMENSIONS = tuple(dict.fromkeys(dim for variable in VARIABLES.values() for dim in variable.dims))


def succeeded(status: Array) -> Array:
    return np.asarray((status == Status.OK.value) | (status == Status.WARNED.value))
