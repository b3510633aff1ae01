"""Starting a worker, in one process or in several, behind one port."""

import asyncio
import logging
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry

from processors.errors import StagewireError
from stream.config.memory import share_one_heap, spare_idle_threads, spare_linear_algebra
from stream.config.settings import Settings
from stream.worker.merged_metrics import MergedMetrics
from stream.worker.probes import serve_probes
from stream.worker.processes import FurtherProcesses, Question, answer

if TYPE_CHECKING:
    from stream.commit.partition import Observer
    from stream.worker.worker import Worker

log = logging.getLogger(__name__)

_BATCHES_AMONG_SEVERAL = 1
"""While one process waits for Kafka or Redis, the others use the cores. A second batch would only take memory."""
_TICK_S = 0.2
_JOINING_TICK_S = 0.01


def run_worker(
    settings: Settings,
    host: str,
    port: int,
    observe: "Observer | None" = None,
    processes: int = 1,
    set_up_logs: Callable[[], None] | None = None,
) -> None:
    """Work until SIGTERM or SIGINT. Raises StagewireError for a set-up under which no partition is safe.

    Each further process is given `observe`, and calls `set_up_logs`.
    """
    worker = _new_worker(settings, observe, is_alone=processes == 1)
    further = FurtherProcesses(processes - 1, partial(_run_further, settings, observe, set_up_logs))
    registry = CollectorRegistry()
    registry.register(MergedMetrics(worker.metrics.registry.collect, further.metrics))

    def obstacle() -> str | None:
        return "\n".join(dict.fromkeys(filter(None, [worker.obstacle(), *further.obstacles()]))) or None

    with serve_probes(host, port, registry, obstacle) as bound, further:
        log.info("metrics and health on http://%s:%d", host, bound)
        asyncio.run(_lead(worker, further))


async def _lead(worker: "Worker", further: FurtherProcesses) -> None:
    """When one process ends, all do."""

    async def start_the_others() -> None:
        """Only now, so that they find the loops compiled. All join together, which spares the group a rebalance."""
        further.start()
        while not worker.stopping and not await asyncio.to_thread(further.are_members):
            await asyncio.sleep(_JOINING_TICK_S)

    working = asyncio.create_task(worker.run(start_the_others))
    while not (working.done() or worker.stopping or further.has_any_ended()):
        await asyncio.wait([working], timeout=_TICK_S)
    worker.stop()
    further.tell_to_stop()
    await working


def _run_further(
    settings: Settings, observe: "Observer | None", set_up_logs: Callable[[], None] | None, first: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or Ctrl-C during the imports would print a stack trace
    if set_up_logs:
        set_up_logs()
    worker = _new_worker(settings, observe, is_alone=False)
    answers: dict[Question, Callable[[], object]] = {
        "is_member": lambda: worker.member,
        "obstacle": worker.obstacle,
        "metrics": lambda: list(worker.metrics.registry.collect()),
    }
    answer(first, answers, worker.stop)
    try:
        asyncio.run(worker.run())
    except Exception as error:
        log.error("%s", error, exc_info=not isinstance(error, StagewireError))
        sys.exit(2)


def _new_worker(settings: Settings, observe: "Observer | None", is_alone: bool) -> "Worker":
    """The process is tuned before the libraries load, since they start threads as they do."""
    share_one_heap()
    spare_idle_threads()
    spare_linear_algebra()
    _allow_all_open_files()
    from stream.worker.faust_app import CONCURRENT_BATCHES
    from stream.worker.worker import Worker

    return Worker(settings, observe, CONCURRENT_BATCHES if is_alone else _BATCHES_AMONG_SEVERAL)


def _allow_all_open_files() -> None:
    """Each partition has connections of its own, and many systems start a process with a limit of 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
