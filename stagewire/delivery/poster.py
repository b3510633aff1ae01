"""`post`: the journal into a ledger, each line once.

The poster keeps nothing. It reads where to go on from the ledger's last batch, and each batch holds the position behind
it. After any doubt, it reads that again.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

from confluent_kafka import KafkaException

from processors.errors import StagewireError
from stagewire.delivery.batches import Manifest, Position, make_batch
from stagewire.delivery.journal import Journal, Pace
from stagewire.delivery.ledger import Ledger, OvertakenError, UnavailableError
from stagewire.delivery.waiting import Backoff
from stagewire.output.console import counted
from stream.admin.installation import NotInstalledError
from stream.kafka.failures import mend_for

_LONGEST_PAUSE_S = 5

log = logging.getLogger(__name__)


@dataclass
class Progress:
    """What this process has delivered, and how it stands."""

    batches: int = 0
    entries: int = 0
    lines: int = 0
    closes: list[str] = field(default_factory=list)
    last: Manifest | None = None
    position: Position | None = None
    caught_up_at: float = field(default_factory=time.time)
    ledger_is_up: bool = False
    obstacle: str | None = "starting"


class Poster:
    def __init__(self, open_journal: Callable[[], Journal], ledger: Ledger, pace: Pace, net: bool = False) -> None:
        self.open_journal, self.ledger, self.pace, self.net = open_journal, ledger, pace, net
        self.journal: Journal | None = None
        self.progress = Progress()
        self._backoff = Backoff(_LONGEST_PAUSE_S)

    def run(self) -> None:
        """It always waits for the ledger. It waits for Kafka too, unless it is to run once."""
        while True:
            try:
                return self._follow()
            except OvertakenError:
                log.info("another poster has written to %s; going on from its last batch", self.ledger.name)
            except UnavailableError as error:
                self.progress.ledger_is_up = False
                self._wait(f"the ledger {self.ledger.name} cannot be used ({error})")
            except (KafkaException, NotInstalledError) as error:
                if self.pace.once or mend_for(error):
                    raise
                self._wait(f"Kafka: {error.args[0].str()}" if isinstance(error, KafkaException) else str(error))

    def _follow(self) -> None:
        progress, journal = self.progress, self.open_journal()
        self.journal = journal
        self.ledger.prepare()
        last = self.ledger.last()
        check_owner(self.ledger, last, journal)
        if progress.last and progress.last.batch > (last.batch if last else 0):
            log.warning(
                "%s has lost batches up to %d; delivering their lines again", self.ledger.name, progress.last.batch
            )
        progress.last, progress.position, progress.ledger_is_up = last, last.position if last else {}, True
        progress.obstacle = None

        with closing(journal.portions(progress.position, last.closed_through if last else "", self.pace)) as portions:
            for portion in portions:
                if len(portion.lines) or portion.closes:
                    batch = make_batch(portion, last, journal.installation, self.net)
                    self.ledger.append(batch, last)
                    self._count(last := batch.manifest)
                progress.position = portion.position
                progress.caught_up_at = time.time() if portion.is_all else progress.caught_up_at
                self._backoff.succeeded()

    def _count(self, manifest: Manifest) -> None:
        progress = self.progress
        progress.last, progress.batches = manifest, progress.batches + 1
        progress.entries, progress.lines = progress.entries + manifest.entries, progress.lines + manifest.lines
        progress.closes += manifest.closes
        closes = f"; it completes {', '.join(manifest.closes)}" if manifest.closes else ""
        log.info("batch %d: %s%s", manifest.batch, counted(manifest.lines, "line"), closes)

    def _wait(self, reason: str) -> None:
        self.progress.obstacle = reason
        self._backoff.wait(reason)


def check_owner(ledger: Ledger, last: Manifest | None, journal: Journal) -> None:
    if last and last.installation != journal.installation:
        raise StagewireError(
            f"{ledger.name} holds the journal of another installation ({last.installation}, not "
            f"{journal.installation}); check --prefix or --state, or name another ledger. "
            "After a repartition, use stagewire post --take-over"
        )
