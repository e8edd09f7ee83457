"""Imports, scenarios and figures make many objects that last, which Python's collector searches in vain."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 50_000


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """It saves about a tenth of the client's time."""
    thresholds = gc.get_threshold()
    # A threshold of zero means that the user has turned the collector off.
    gc.set_threshold(max(thresholds[0], _NEW_OBJECTS) if thresholds[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
