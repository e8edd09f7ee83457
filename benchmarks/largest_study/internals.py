"""The private parts of the engine that the cases hook into, under this release's names or the first one's."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING or find_spec("simstudy.engine.client"):
    from simstudy.engine.client.resuming.scenario_loader import ScenarioLoader
    from simstudy.engine.client.scheduling.job_queue import JobQueue
    from simstudy.engine.common.jobs import SIMULATION, BlockJob, LimitJob, Outcome
    from simstudy.engine.worker.supervisor import Supervisor
else:
    from simstudy.engine.agenda import Agenda as JobQueue
    from simstudy.engine.jobs import SIMULATION, BlockJob, LimitJob, Outcome
    from simstudy.engine.supervising import Supervisor

    ScenarioLoader = None

__all__ = ["SIMULATION", "BlockJob", "JobQueue", "LimitJob", "Outcome", "ScenarioLoader", "Supervisor"]
