"""The protocol for one partition: taking it, and committing its batches. docs/guarantee.md says why it holds."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import redis

from processors.domain.months import CALCULATION
from processors.errors import StagewireError
from state.book.book import Book
from state.book.outputs import Outputs
from state.queries.parking import BlockedError, Cause
from state.storage.store import Draft, RedisStore, StaleStampError, Stamp
from stream.commit.baselines import load_baseline, write_baseline
from stream.commit.checkpoints import Baseline, Checkpoint, read_checkpoint
from stream.commit.opening import send_opening
from stream.commit.pace import Pace
from stream.commit.small_batches import alone_if_small
from stream.commit.transaction import Parcel, Transactions, encode_outputs
from stream.config.settings import Settings
from stream.intake.batch import Records
from stream.intake.intake import Forward, replay, take_records
from stream.intake.reader import LogReader, read_log
from stream.kafka.failures import SERVER_ERRORS
from stream.kafka.schema_registry import RegistryUnavailableError

log = logging.getLogger(__name__)

Observer = Callable[[str, int], None]
"""Told each step that a partition has passed: to see progress, and for tests to crash there."""


class Partition:
    """Not for two threads at once. After any error, the only way on is `take`."""

    def __init__(self, settings: Settings, client: redis.Redis, number: int, observe: Observer, among: int = 1) -> None:
        """`among` is how many partitions share this process's memory."""
        self.settings = settings
        self.number = number
        self.among = among
        self.store = RedisStore(client, settings.prefix, number)
        self.passed: Callable[[str], None] = lambda step: observe(step, number)
        self.pace = Pace(settings)
        self.stamp = Stamp()
        self.baseline: Baseline | None = None
        self.skipped: dict[int, str] = {}
        self.reader: LogReader | None = None
        self.transactions: Transactions | None = None
        self.batch: Records | None = None

    def read(self) -> Records:
        """What has arrived, once the reader has said that something has. Until it is committed, the same again."""
        assert self.reader
        if not self.batch:
            with alone_if_small(self.reader.lag()):  # what arrives during the wait joins this batch
                self.batch = self.reader.read(0, most=self.pace.events)
        assert self.batch
        return self.batch

    def commit(self, records: Records) -> Outputs:
        assert self.transactions and records.start == self.stamp.offset
        # 1. Read states against the stamp where the batch begins.  2. Calculate.
        with alone_if_small(records.events):
            book, forwards, parcels, end = self._calculate(records)
        taken, rest = records.cut_at(end)
        self.passed("calculated")

        # 3. Commit the outputs and the checkpoint in one Kafka transaction.
        checkpoint = Checkpoint.at(book.draft.stamp_at(end), self.baseline, self.skipped)
        with self.pace.timing(taken.events, len(taken.values)):
            self.transactions.send(forwards, parcels, checkpoint)
            self.passed("sent")
            self.transactions.commit()
        self.passed("committed")

        # 4. Write states, totals and stamp to Redis, unless its stamp has moved.
        self.stamp, self.batch = book.commit(end), rest
        self.passed("stored")
        return book.outputs

    def take(self) -> None:
        for _ in self.taking():
            pass

    def taking(self) -> Generator[bool, None, None]:
        """The order matters: once the last owner is fenced, the checkpoint is final, and Redis can only trail it.

        It pauses before each step that needs as much memory as a batch, and says whether Redis has moved by then.
        """
        self.release()
        transactions = Transactions(self.settings, self.number, round(1000 * self.pace.timeout_s))
        self.passed("fenced")
        stamp = self.store.stamp()
        checkpoint = read_checkpoint(self.settings, self.number)
        if obstacle := obstacle_to_replay(stamp, checkpoint):
            raise obstacle
        self.baseline, self.skipped = checkpoint.baseline, checkpoint.skipped
        if checkpoint.baseline and checkpoint.supersedes(stamp):
            yield False
            log.info("partition %d: loading the baseline at offset %d", self.number, checkpoint.baseline.offset)
            load_baseline(self.settings, self.number, checkpoint.baseline, self.store, lambda: self.passed("copied"))
            stamp = checkpoint.baseline.stamp
        if stamp.offset < checkpoint.offset:
            yield False
            for reached in self._replay(stamp, checkpoint.offset):
                stamp = reached
                self.passed("replayed")
                yield True
        if stamp != checkpoint.stamp:
            raise BlockedError(
                Cause.DIGEST,
                f"a replay to offset {stamp.offset} gives the digest {stamp.digest:x}, and Kafka's checkpoint has "
                f"{checkpoint.digest}, as after Redis was edited by hand; run stagewire rebuild",
            )
        if checkpoint.calculation < CALCULATION:
            yield False
            self.baseline = self._upgrade(transactions, checkpoint)
        self.stamp, self.transactions = stamp, transactions
        self.reader = LogReader(self.settings, self.number, stamp.offset, self.skipped, self.among)
        self.passed("taken")

    def check_stamp(self) -> None:
        """While idle, so that a Redis that lost writes is healed without waiting for an event."""
        if self.store.stamp() != self.stamp:
            raise StaleStampError

    def release(self) -> None:
        if self.transactions:
            self.transactions.abandon()
        if self.reader:
            self.reader.close()
        self.transactions = self.reader = self.batch = None

    def _calculate(self, records: Records) -> tuple[Book, list[Forward], list[Parcel], int]:
        """A batch that fails is halved until it passes, or until the record that fails stands alone."""
        while True:
            book = Book(Draft(self.store, self.stamp), self.number)
            self.passed("read")
            try:
                forwards, end, _ = take_records(book, records)
                return book, forwards, encode_outputs(book.outputs, self.number, self.settings.bulk_outputs), end
            except (*SERVER_ERRORS, RegistryUnavailableError):
                raise
            except Exception as error:
                if len(records.values) == 1:
                    offset, cause = records.offsets[0], error if isinstance(error, StagewireError) else repr(error)
                    raise BlockedError(
                        Cause.RECORD,
                        f"the record at offset {offset} cannot be processed ({str(cause)[:500]}); mend the cause, or "
                        f"set the record aside with stagewire skip {self.number} {offset} --reason TEXT",
                    ) from error
            records, _ = records.cut(len(records.values) // 2)

    def _replay(self, stamp: Stamp, end: int) -> Iterator[Stamp]:
        """Bring Redis up to the checkpoint, sending nothing."""
        log.info("partition %d: replaying offsets %d to %d into Redis", self.number, stamp.offset, end)
        with closing(read_log(self.settings, self.number, stamp.offset, end, self.skipped, self.among)) as batches:
            yield from replay(batches, stamp, lambda at: Book(Draft(self.store, at), self.number))

    def _upgrade(self, transactions: Transactions, checkpoint: Checkpoint) -> Baseline:
        """Keep the state that an earlier calculation left, since this one could not make it from the log."""
        reason = f"the upgrade from calculation {checkpoint.calculation} to {CALCULATION}"
        log.info("partition %d: writing a baseline at offset %d for %s", self.number, checkpoint.offset, reason)
        baseline = write_baseline(self.settings, self.number, self.store, reason, lambda: self.passed("copied"))
        if baseline.stamp != checkpoint.stamp:
            raise StaleStampError
        send_opening(self.settings, self.number, self.store, lambda: self.passed("copied"))
        transactions.send([], [], Checkpoint.at(baseline.stamp, baseline, checkpoint.skipped))
        transactions.commit()
        self.passed("upgraded")
        return baseline


def obstacle_to_replay(stamp: Stamp, checkpoint: Checkpoint) -> BlockedError | None:
    """Why a Redis at this stamp cannot be brought to the checkpoint, and what to do."""
    if stamp.offset > checkpoint.offset:
        return BlockedError(
            Cause.AHEAD,
            f"Redis is at offset {stamp.offset}, ahead of Kafka's checkpoint at {checkpoint.offset}. Kafka has lost "
            "writes, or this Redis belongs to another installation; check --redis, or else delete its key for a replay",
        )
    if checkpoint.calculation < CALCULATION and stamp != checkpoint.stamp:
        return BlockedError(
            Cause.RELEASE,
            f"Redis is not at the end of what was calculated by version {checkpoint.calculation}, and version "
            f"{CALCULATION} cannot replay that; let a worker of the earlier release catch up, or run stagewire rebuild",
        )
    if stamp.offset == checkpoint.offset and stamp != checkpoint.stamp and not checkpoint.supersedes(stamp):
        return BlockedError(
            Cause.DIGEST,
            f"at offset {stamp.offset} the digest of Redis is {stamp.digest:x}, and Kafka's checkpoint has "
            f"{checkpoint.digest}. Redis does not hold this log's state; delete its key for a replay, or if it comes "
            "from one, run stagewire rebuild",
        )
    return None
