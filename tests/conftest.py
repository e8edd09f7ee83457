import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    # The timers of the cluster below draw from ``random`` in a thread, which hypothesis lays to a strategy.
    config.addinivalue_line("filterwarnings", "ignore:Do not use the `random` module inside strategies")


def pytest_collection_finish():
    # The libraries and the tests are a million objects that last, which the collector would search in vain.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def client():
    """A one-worker cluster for ``simstudy.run(study, out, client=client)``, which saves its start-up."""
    from simstudy.engine.client.cluster.connection import local_client

    with local_client(1) as client:
        yield client


@pytest.fixture(scope="session")
def shared():
    """Finds a file in the folder of public data and references beside the clone, or skips the test."""
    folder = Path(__file__).resolve().parents[2] / "shared"

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"../shared/{name} is absent")
        return folder / name

    return find
