"""Loading a book onto a topic, and timing one worker or one of its peers on it."""

import json
import re
import signal
import subprocess
import sys
import tomllib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
import psutil
from confluent_kafka import Message
from confluent_kafka.admin import NewTopic

from benchmarks.rig import Rig
from processors.domain.output_schema import PeriodClosed
from stagewire.reconciliation.live import reconcile_live
from stagewire.simulation.sample_book import sample_book
from state.formats.controls import Close
from stream.admin.installation import send_order
from stream.codecs import arrow_reader
from stream.codecs.bulk_events import encode_events
from stream.codecs.json_events import encode_records
from stream.kafka import clients
from stream.kafka.partitioner import owners
from tests.support.site import ROOT, Site, wait_for

PARTITIONS = 4
THREE_SCENARIOS = {"economy": tomllib.loads((ROOT / "examples" / "scenarios.toml").read_text())["economy"]}
SUMMED_JOURNAL = {"ledger": {"journal": "segment"}}


def loan_book(accounts: int, months: int) -> pl.DataFrame:
    """A simulated book through a recession, in which every event has a PD of its own."""
    book = sample_book(accounts, months)
    jitter = np.random.default_rng(1).uniform(0.9, 1.1, book.height)
    return book.with_columns((pl.col("pd_12m") * jitter).clip(0, 1).round(6))


@dataclass
class Outcome:
    seconds_per_event: float
    peak_mb: float
    redis_bytes: int
    kafka_bytes_per_event: float
    last_month: PeriodClosed
    cpu_seconds: dict[str, float]


class Log:
    """A book's events as records, made once and loaded for each round."""

    def __init__(self, book: pl.DataFrame, bulk: bool = False, key: str = "account_id") -> None:
        self.events, self.bulk, self.key, self.months = book.height, bulk, key, {}
        for (period,), month in sorted(book.cast(pl.String).partition_by("period", as_dict=True).items()):
            owner = owners(month[self.key].to_numpy(), PARTITIONS)
            self.months[period] = [self._records(month.filter(owner == each)) for each in range(PARTITIONS)]

    def load(self, rig: Rig, closes: bool = True, **pack_changes: object) -> Site:
        site = rig.site().init(PARTITIONS, **pack_changes)
        return self.send(site, closes)

    def send(self, site: Site, closes: bool) -> Site:
        producer = clients.new_producer(site.settings)
        for period, partitions in self.months.items():
            for partition, (keys, values) in enumerate(partitions):
                clients.send(producer, site.settings.topic("events"), partition, keys, values)
            producer.flush()
            if closes:
                send_order(site.settings, Close(period=period))
        return site

    def work_through(self, rig: Rig, processes: int = 1, **pack_changes: object) -> Outcome:
        """One worker takes the loaded topic, and its outputs are checked. Bulk in means bulk out."""
        site = self.load(rig, **pack_changes)
        before = _cpu_seconds(rig)
        measured = time_worker(site, lambda: site.stored(0) and self._is_closed(site), self.bulk, processes)
        cpu = measured["cpu_seconds"] | {server: now - before[server] for server, now in _cpu_seconds(rig).items()}

        assert _count_movements(site) == self.events
        assert reconcile_live(site.settings, site.redis).ok
        held, last_month = site.redis.info("memory")["used_memory"], site.view().closed_periods()[-1]
        logged = sum(each.stat().st_size for each in rig.folder.glob(f"kafka/log/{site.settings.prefix}.*/*.log"))
        discard(site)
        seconds, peak_mb = measured["seconds"], measured["peak_mb"]
        return Outcome(seconds / self.events, peak_mb, held, logged / self.events, last_month, cpu)

    def _is_closed(self, site: Site) -> bool:
        return len(site.view().closed_periods()) == len(self.months)

    def _records(self, cells: pl.DataFrame) -> tuple[list, list[bytes]]:
        if not self.bulk:
            return cells[self.key].to_list(), encode_records(cells)
        records = list(encode_events(cells))
        return [None] * len(records), records


def time_worker(site: Site, is_done: Callable[[], object], bulk_outputs: bool = False, processes: int = 1) -> dict:
    """From its first fetch to its last commit before the condition holds. Its processes' peaks are summed."""
    settings = site.settings.model_copy(update={"bulk_outputs": bulk_outputs})
    command = [sys.executable, "-m", "benchmarks.timed_worker", settings.model_dump_json(), str(processes)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
        try:
            wait_for(is_done, "the worker", 600)
        finally:
            worker.send_signal(signal.SIGTERM)
        reports = [json.loads(line) for line in worker.communicate()[0].splitlines()]
    assert worker.returncode == 0 and len(reports) == processes
    return {
        "seconds": max(each["ended"] for each in reports) - min(each["started"] for each in reports),
        "peak_mb": sum(each["peak_mb"] for each in reports),
        "cpu_seconds": dict(sum((Counter(each["cpu_seconds"]) for each in reports), Counter())),
    }


def peer_command(site: Site, program: list[str], events: int) -> list[str]:
    """It reads the site's events, and writes to its `copies`."""
    admin, copies = clients.new_admin(site.settings), site.settings.topic("copies")
    if copies not in admin.list_topics(timeout=30).topics:
        admin.create_topics([NewTopic(copies, PARTITIONS, 1)])[copies].result()
    return [*program, site.settings.kafka, site.settings.topic("events"), str(events), copies, site.settings.redis]


def python_peer(name: str) -> list[str]:
    return [sys.executable, "-m", f"benchmarks.peers.{name}"]


def time_peer(site: Site, program: list[str], events: int) -> float:
    """Its seconds per event."""
    printed = subprocess.run(peer_command(site, program, events), capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"^seconds (.*)", printed, re.MULTILINE)[0]) / events


def discard(site: Site) -> None:
    site.redis.flushall()
    admin = clients.new_admin(site.settings)
    topics = [name for name in admin.list_topics(timeout=30).topics if name.startswith(site.settings.prefix)]
    for deleted in admin.delete_topics(topics).values():
        deleted.result()


def _cpu_seconds(rig: Rig) -> dict[str, float]:
    """With their children's, since Redis forks to rewrite its file."""
    servers = {"kafka": rig.servers.kafka, "redis": rig.servers.redis}
    return {name: sum(psutil.Process(server.process.pid).cpu_times()[:4]) for name, server in servers.items()}


def _count_movements(site: Site) -> int:
    """Those of events. A borrower's default moves its other accounts too."""
    topic = site.settings.topic("movements")
    with clients.reading(site.settings) as reader:
        records = (each for number in range(PARTITIONS) for each in clients.read_partition(reader, topic, number))
        values = map(Message.value, records)
        return sum(
            arrow_reader.RecordBatch(value).rows if value.startswith(arrow_reader.MAGIC) else b'"kind":"event"' in value
            for value in values
        )
