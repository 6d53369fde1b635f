"""Holds a block of a test to a limit on memory."""

import tracemalloc
from contextlib import contextmanager


@contextmanager
def peak_under_mb(most_mb):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] / 1e6 < most_mb
    finally:
        tracemalloc.stop()
