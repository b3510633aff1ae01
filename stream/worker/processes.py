"""The further processes of a worker. Each is a member of the group by itself, and the first one speaks for them all."""

import multiprocessing
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Literal

from prometheus_client.core import Metric

from processors.errors import StagewireError

Question = Literal["is_member", "obstacle", "metrics"]
Work = Callable[[Connection], None]
"""Runs in a new interpreter, so it must pickle. It passes the connection to `answer`."""

_ANSWER_TIMEOUT_S = 2.0
_EXIT_TIMEOUT_S = 30.0
_ORDERLY = (0, -signal.SIGTERM, -signal.SIGINT)


class FurtherProcesses:
    def __init__(self, count: int, work: Work) -> None:
        self._count, self._work = count, work
        self._started: list[_Process] = []

    def __enter__(self) -> "FurtherProcesses":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        """Raises StagewireError if one of them has failed."""
        self.tell_to_stop()
        deadline = time.monotonic() + _EXIT_TIMEOUT_S
        statuses = {each.process.pid: each.end_by(deadline) for each in self._started}
        for pid, status in statuses.items():
            if status not in _ORDERLY and not failure:
                how = f"was ended by signal {-status}" if status < 0 else f"exited with {status}"
                raise StagewireError(f"process {pid} of this worker {how}, so the others have stopped; start it again")

    def start(self) -> None:
        while len(self._started) < self._count:
            self._started.append(_Process(self._work))

    def tell_to_stop(self) -> None:
        for each in self._started:
            each.tell_to_stop()

    def has_any_ended(self) -> bool:
        return not all(each.process.is_alive() for each in self._started)

    def are_members(self) -> bool:
        return all(each.ask("is_member", otherwise=False) for each in self._started)

    def obstacles(self) -> Iterator[str | None]:
        for each in self._started:
            yield each.ask("obstacle", otherwise=f"process {each.process.pid} does not answer")

    def metrics(self) -> Iterator[Metric]:
        """A silent process keeps its counts, since a sum that fell would read as a restart. Its gauges go."""
        for each in self._started:
            found = each.ask("metrics", otherwise=each.counts)
            each.counts = [family for family in found if family.type != "gauge"]
            yield from found


class _Process:
    def __init__(self, work: Work) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy the locks of other threads
        self._connection, far_end = context.Pipe()
        self.process = context.Process(target=work, args=(far_end,))
        self.process.start()
        far_end.close()
        self.counts: list[Metric] = []
        self._asking, self._owes_an_answer = threading.Lock(), False
        self._is_told = False

    def ask(self, question: Question, otherwise: Any) -> Any:
        with self._asking, suppress(OSError, EOFError):
            if self._owes_an_answer:
                self._hear()
            self._connection.send(question)
            self._owes_an_answer = True
            return self._hear()
        return otherwise

    def tell_to_stop(self) -> None:
        """Once, since a second signal could cut its exit short."""
        if not self._is_told:
            self._is_told = True
            self.process.terminate()

    def end_by(self, deadline: float) -> int:
        self.process.join(max(deadline - time.monotonic(), 0))
        self.process.kill()
        self.process.join()
        return self.process.exitcode or 0

    def _hear(self) -> Any:
        if not self._connection.poll(_ANSWER_TIMEOUT_S):
            raise TimeoutError
        self._owes_an_answer = False
        return self._connection.recv()


def answer(connection: Connection, answers: Mapping[Question, Callable[[], object]], stop: Callable[[], None]) -> None:
    """From a thread. `stop` is called once the first process is gone, however it ended."""

    def listen() -> None:
        try:
            with suppress(OSError, EOFError):
                while True:
                    connection.send(answers[connection.recv()]())
        finally:
            stop()

    threading.Thread(target=listen, daemon=True).start()
