"""Running a study, and looking into a run.

``check`` tries a study and forecasts its cost, and ``run`` computes it. ``status`` says how far a cube has
got and what failed, and ``replay`` computes one replication again, to debug it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simstudy.engine.client.run import run
    from simstudy.engine.inspection.check import check
    from simstudy.engine.inspection.replay import replay
    from simstudy.engine.inspection.status import status

__all__ = ["check", "replay", "run", "status"]


def __getattr__(name: str) -> Any:
    """Names are imported on first use, since a process that only runs plugins has no need of Dask."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    folder = "client" if name == "run" else "inspection"
    return getattr(import_module(f"{__name__}.{folder}.{name}"), name)


def __dir__() -> list[str]:
    return __all__
