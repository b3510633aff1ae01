"""Loading a book onto a topic, and timing one worker on it."""

import json
import signal
import subprocess
import sys
from contextlib import closing

import polars as pl
from confluent_kafka import TopicPartition

from benchmarks.rig import Rig
from processors.totals import FLOWS
from stagewire.publishing import publish_tape
from stagewire.tapes.tape import tape_of_frame
from stream import clients
from stream.installation import read_installation
from tests.support.site import Site, wait_for

PARTITIONS = 4


def load(rig: Rig, book: pl.DataFrame, **pack_changes: object) -> Site:
    site = rig.site().init(PARTITIONS, **pack_changes)
    publish_tape(site.settings, read_installation(site.settings), tape_of_frame(book))
    return site


def work_through(site: Site, events: int) -> dict[str, float]:
    """One worker takes the loaded topic. Returns its `seconds` and `peak_mb`, having checked its outputs."""
    with closing(clients.new_reader(site.settings)) as reader:
        topic = site.settings.topic("events")
        ends = [reader.get_watermark_offsets(TopicPartition(topic, each), 30)[1] for each in range(PARTITIONS)]
    command = [sys.executable, "-m", "benchmarks.timed_worker", site.settings.model_dump_json()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as worker:
        try:
            wait_for(lambda: all(site.stored(each) >= end for each, end in enumerate(ends)), "the worker", 600)
        finally:
            worker.send_signal(signal.SIGTERM)
        measured = json.loads(worker.communicate()[0])
    booked = sum(cell["count"] for page in site.view().pages(FLOWS).values() for cell in page.values())
    with clients.reading(site.settings) as reader:
        topic = site.settings.topic("movements")
        emitted = sum(1 for each in range(PARTITIONS) for _ in clients.read_partition(reader, topic, each))
    assert booked == emitted == events
    site.redis.flushall()
    return measured
