"""The journal on its topic. A position has the next offset of each partition."""

import time
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import islice, takewhile
from threading import Event

import polars as pl

from processors.domain.output_schema import PeriodClosed
from processors.errors import StagewireError
from stagewire.delivery.batches import NO_LINES, Portion, Position
from stagewire.delivery.journal import Pace
from stream.admin.installation import read_installation
from stream.codecs.published import decode_entries
from stream.config.settings import Settings
from stream.kafka import clients
from stream.kafka.follower import Follower, Offsets, Source

PERIODS = Source("periods", 0)
_LOOK_EVERY_S = 0.1


class KafkaJournal:
    def __init__(self, settings: Settings) -> None:
        installation = read_installation(settings)
        self.settings, self.installation = settings, installation.id
        self._sources = {f"partition {each}": Source("journal", each) for each in range(installation.partitions)}

    def portions(self, position: Position, closed_through: str, pace: Pace) -> Generator[Portion, None, None]:
        """While there is a backlog, the next portion is read as the last is delivered."""
        offsets, unwanted = {source: position.get(name, 0) for name, source in self._sources.items()}, Event()
        with ExitStack() as stack:
            follower = stack.enter_context(closing(Follower(self.settings, offsets | {PERIODS: 0})))
            thread = stack.enter_context(ThreadPoolExecutor(1, "journal"))
            stack.callback(unwanted.set)
            closes, goal = _Closes(follower, closed_through), follower.ends()

            def read() -> Portion:
                records, is_all = self._gather(follower, closes, pace, goal if pace.once else None, unwanted)
                reached = {name: follower.offsets[source] for name, source in self._sources.items()}
                return Portion(
                    decode_entries(records) if records else NO_LINES, reached, closes.take_complete(), is_all
                )

            portion = read()
            while not (pace.once and follower.reached(goal) and not closes.waiting):
                following = read if portion.is_all and follower.reached(goal) else thread.submit(read).result
                yield portion
                portion = following()
            yield portion

    def end(self) -> Position:
        with clients.reading(self.settings) as reader:
            topic = self.settings.topic("journal")
            return {name: clients.watermarks(reader, topic, each.partition)[1] for name, each in self._sources.items()}

    def between(self, start: Position, end: Position) -> Iterator[pl.DataFrame]:
        topic = self.settings.topic("journal")
        for name, source in self._sources.items():
            first, last = start.get(name, 0), end.get(name, 0)
            if first < last:
                with clients.reading(self.settings) as reader:
                    if (deleted := clients.watermarks(reader, topic, source.partition)[0]) > first:
                        raise StagewireError(
                            f"Kafka has deleted {topic} {name} up to offset {deleted}; keep that topic for ever"
                        )
                    messages = clients.read_partition(reader, topic, source.partition, first)
                    wanted = takewhile(lambda each, last=last: each.offset() < last, messages)  # type: ignore[misc]
                    while records := [each.value() or b"{}" for each in islice(wanted, Pace.most_entries)]:
                        yield decode_entries(records)

    def behind(self, position: Position) -> int:
        return sum(max(end - position.get(name, 0), 0) for name, end in self.end().items())

    def _gather(
        self, follower: Follower, closes: "_Closes", pace: Pace, goal: Offsets | None, unwanted: Event
    ) -> tuple[list[bytes], bool]:
        """Until the time is up, the batch is full or a month is complete. Also says whether it was not full."""
        records: list[bytes] = []
        deadline = time.monotonic() + (clients.REQUEST_TIMEOUT_S if goal else pace.every_s)
        while len(records) < pace.most_entries and not unwanted.is_set():
            found = follower.read(_LOOK_EVERY_S, pace.most_entries - len(records))
            closes.note(found.pop(PERIODS, []))
            records += (each for part in found.values() for each in part)
            if closes.is_any_complete() or (goal and follower.reached(goal) and not closes.waiting):
                return records, True
            if time.monotonic() >= deadline:
                return records, self._is_near_the_end(follower, pace)
        return records, False

    def _is_near_the_end(self, follower: Follower, pace: Pace) -> bool:
        """It asks Kafka, so that a broker that is down does not pass for a quiet book."""
        return follower.behind(follower.ends()) < pace.most_entries


class _Closes:
    """A month's record is written after its entries, so the journal's ends, taken once it is read, lie past them."""

    def __init__(self, follower: Follower, closed_through: str) -> None:
        self.follower, self.closed_through = follower, closed_through
        self.waiting: dict[str, Offsets] = {}

    def note(self, records: list[bytes]) -> None:
        try:
            months = [PeriodClosed.model_validate_json(each).period for each in records]
        except ValueError:
            raise StagewireError(
                "the periods topic has a record that is no close; only Stagewire may write to it"
            ) from None
        if months := [each for each in months if each > self.closed_through]:
            self.waiting |= dict.fromkeys(months, self.follower.ends())

    def is_any_complete(self) -> bool:
        return any(map(self.follower.reached, self.waiting.values()))

    def take_complete(self) -> list[str]:
        complete = [month for month, ends in self.waiting.items() if self.follower.reached(ends)]
        self.waiting = {month: ends for month, ends in self.waiting.items() if month not in complete}
        self.closed_through = max([self.closed_through, *complete])  # a large record comes in parts
        return complete
