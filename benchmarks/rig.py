"""What benchmarks share: a scratch folder, real servers, and turns taken alternately."""

import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from tests.support.site import Servers, Site

ROUNDS = 3


class Rig(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    @cached_property
    def servers(self) -> Servers:
        return self.enter_context(Servers(self.folder))

    def site(self) -> Site:
        """A new installation, whose workers end with the benchmark."""
        return self.enter_context(Site(self.servers, self.folder, show_logs=False))


def alternate(**contenders: Callable[[], float]) -> dict[str, float]:
    """Each contender's median, over rounds in which they take turns."""
    rounds = [{name: run() for name, run in contenders.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(each[name] for each in rounds) for name in contenders}


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
