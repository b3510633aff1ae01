"""One process of a worker: wait for the servers, join the group, and hold the partitions that it is given."""

import asyncio
import logging
import os
import signal
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress

from state.client.connection import connect
from stream.admin.checks import refuse_unsafe
from stream.admin.installation import NotInstalledError, read_installation
from stream.commit.partition import Observer, Partition
from stream.config.memory import spare_the_collector
from stream.config.settings import Settings
from stream.worker.condition import ParkedPartitions, describe_failure
from stream.worker.faust_app import App
from stream.worker.metrics import Metrics
from stream.worker.partition_task import PASSING, PartitionTask, Turn
from stream.worker.warm_up import warm_up

log = logging.getLogger(__name__)

_TICK_S = 0.2
_SHOW_OFFSETS_S = 2.0
_STOP_TIMEOUT_S = 10.0


class Worker:
    def __init__(self, settings: Settings, observe: Observer | None, concurrent_batches: int) -> None:
        self.settings = settings
        self.observe = observe
        self.concurrent_batches = concurrent_batches
        self.redis = connect(settings.redis)
        self.tasks: dict[int, PartitionTask] = {}
        self.ending: set[PartitionTask] = set()
        self.waiting_for: str | None = "starting"
        self.metrics = Metrics(self._owned)
        self.metrics.registry.register(ParkedPartitions(lambda: [each.condition for each in list(self.tasks.values())]))
        self.stopping = self.member = False

    def obstacle(self) -> str | None:
        obstacles = filter(None, (each.condition.obstacle for each in list(self.tasks.values())))
        return self.waiting_for or "\n".join(dict.fromkeys(obstacles)) or None

    def stop(self) -> None:
        self.stopping = True

    async def run(self, before_joining: Callable[[], Awaitable[None]] | None = None) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stop)
        while not self.stopping:
            if await self._servers_ready():
                if before_joining:
                    await before_joining()
                await self._be_a_member()
            else:
                await asyncio.sleep(1)

    async def _servers_ready(self) -> bool:
        try:
            await asyncio.to_thread(self.redis.ping)
            self.installation = await asyncio.to_thread(read_installation, self.settings)
            self.metrics.partitions.set(self.installation.partitions)
            await asyncio.to_thread(refuse_unsafe, self.settings, self.redis)
        except (NotInstalledError, *PASSING) as error:
            obstacle = describe_failure(self.settings, error)
            if obstacle != self.waiting_for:
                log.warning("waiting: %s", obstacle)
            self.waiting_for = obstacle
            return False
        self.waiting_for = "loading the compiled loops"
        await asyncio.to_thread(warm_up, self.installation.model.latest_pack, self.settings.bulk_outputs)
        spare_the_collector()
        self.waiting_for = "joining the group"
        return True

    async def _be_a_member(self) -> None:
        """Returns when told to stop, or when Faust has lost the group and must start afresh."""
        with tempfile.TemporaryDirectory(prefix="stagewire-") as directory:
            self.app = App(self.settings, self.metrics, self._take_up, self._let_go, directory)
            self.member = True
            starting = asyncio.create_task(self.app.start())
            try:
                await self._supervise(starting)
            finally:
                self.member = False
                await self._let_go()
                starting.cancel()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.app.stop(), _STOP_TIMEOUT_S)

    async def _supervise(self, starting: asyncio.Task[None]) -> None:
        shown = time.monotonic()
        while not self.stopping:
            await asyncio.sleep(_TICK_S)
            if failure := self.app.crash_reason or (starting.done() and starting.exception()):
                log.warning("lost the consumer group (%r); joining again", failure)
                return
            if max(self.tasks, default=0) >= self.installation.partitions:
                return  # `read_installation` explains
            for task in self.tasks.values():
                if task.following.done():
                    task.following.result()
            if time.monotonic() > shown + _SHOW_OFFSETS_S:
                await self.app.show_offsets({each.number: each.stamp.offset for each, _ in self._owned()})
                shown = time.monotonic()
            self._exit_if_hung()

    async def _take_up(self, partitions: set[int]) -> None:
        await self._let_go()
        if self.member:
            log.info("assigned partitions %s", sorted(partitions))
            shared = self.observe, self.metrics, self._hand_to_agent, asyncio.Semaphore(self.concurrent_batches)
            self.tasks = {
                number: PartitionTask(self.settings, self.redis, number, *shared, len(partitions))
                for number in partitions
            }
            self.waiting_for = None

    async def _let_go(self) -> None:
        ending, self.tasks, self.waiting_for = list(self.tasks.values()), {}, "rebalancing"
        if ending:
            self.ending.update(ending)
            await asyncio.wait([asyncio.create_task(self._end(task)) for task in ending], timeout=_STOP_TIMEOUT_S)

    async def _end(self, task: PartitionTask) -> None:
        await task.end()
        self.ending.discard(task)

    async def _hand_to_agent(self, turn: Turn) -> None:
        await self.app.ready.send(value=turn)

    def _owned(self) -> Iterator[tuple[Partition, int]]:
        return ((each.partition, each.condition.lag) for each in list(self.tasks.values()) if each.condition.is_working)

    def _exit_if_hung(self) -> None:
        for task in [*self.tasks.values(), *self.ending]:
            partition = task.partition
            allowed_s = max(self.settings.hang_timeout, 2 * partition.pace.timeout_s)
            if (since := task.busy_since) and time.monotonic() > since + allowed_s:
                message = "partition %d has hung for %.0f s after offset %d; exiting"
                log.error(message, partition.number, allowed_s, partition.stamp.offset)
                os._exit(3)  # a hung thread would block an orderly exit, and the next owner heals any step
