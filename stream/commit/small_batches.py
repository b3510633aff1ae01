"""Small batches are calculated one at a time, which keeps their events' wait short.

Such a batch is thousands of short steps in the interpreter. Two that take turns at every step both end late.
Nothing depends on this but speed, so a batch that is stuck holds no other up.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

_SMALL_EVENTS = 1000
_LONGEST_WAIT_S = 0.05
_calculating = Lock()


@contextmanager
def alone_if_small(events: int) -> Iterator[None]:
    held = events <= _SMALL_EVENTS and _calculating.acquire(timeout=_LONGEST_WAIT_S)
    try:
        yield
    finally:
        if held:
            _calculating.release()
