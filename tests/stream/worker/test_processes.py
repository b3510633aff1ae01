"""`worker --processes` on real servers, with each of its processes frozen or killed."""

import json
import platform
import re
import subprocess
import sys

import psutil
import pytest
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from stream.worker.merged_metrics import MergedMetrics
from tests.support.books import random_book
from tests.support.site import ROOT, wait_for

EVENTS = sorted(random_book(seed=7, accounts=80), key=lambda each: each["period"])
FIRST_HALF, SECOND_HALF = EVENTS[: len(EVENTS) // 2], EVENTS[len(EVENTS) // 2 :]


def start_two(site):
    worker = site.worker("--processes", "2", "--log-format", "json").ready()
    wait_for(lambda: sorted(shares(worker)[-2:]) == [[0, 2], [1, 3]], "each process to have two partitions")
    wait_for(lambda: worker.partitions() == {0, 1, 2, 3}, "the metrics of both")
    return worker, max(psutil.Process(worker.process.pid).children(), key=lambda each: each.memory_info().rss)


def messages(worker):
    return [json.loads(line)["message"] for line in worker.log.splitlines(keepends=True) if line.endswith("\n")]


def shares(worker):
    return [json.loads(found[1]) for each in messages(worker) if (found := re.match("assigned partitions (.*)", each))]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_two_processes_are_one_worker_to_a_scrape_even_while_one_is_frozen(site):
    worker, further = start_two(site.init(partitions=4))
    site.send(FIRST_HALF)
    worker.shows(len(FIRST_HALF), "stagewire_events_total", outcome="accepted")
    assert worker.metric("stagewire_partitions") == 4
    assert worker.metric("process_resident_memory_bytes") > 1.5 * further.memory_info().rss
    assert not [each for each in further.net_connections() if each.status == "LISTEN"]

    further.suspend()
    try:
        assert f"process {further.pid} does not answer" in worker.get("/readyz")[1]
        assert worker.metric("stagewire_events_total", outcome="accepted") == len(FIRST_HALF)
        site.send(SECOND_HALF)
        worker.shows(len(EVENTS), "stagewire_events_total", outcome="accepted")
    finally:
        further.resume()
    worker.ready()
    site.assert_exactly_once(EVENTS)
    assert worker.stop() == 0 and has_ended(further) and "Traceback" not in worker.log


def test_when_either_process_is_killed_the_other_stops_and_nothing_is_lost(site):
    worker, further = start_two(site.init(partitions=4))
    site.send(FIRST_HALF)
    further.kill()
    assert worker.process.wait(60) == 2
    assert f"process {further.pid} of this worker was ended by signal 9" in messages(worker)[-1]

    worker, further = start_two(site)
    site.send(SECOND_HALF)
    site.drain()
    worker.process.kill()
    wait_for(lambda: has_ended(further), "the further process to end", 60)
    site.assert_exactly_once(EVENTS)


def test_counts_are_summed_and_a_partition_that_two_processes_show_counts_once():
    def process(events, allowances):
        registry = CollectorRegistry()
        Counter("events", "", registry=registry).inc(events)
        Histogram("seconds", "", buckets=[1], registry=registry).observe(events / 10)
        gauge = Gauge("allowance", "", ["partition"], registry=registry)
        for partition, allowance in allowances.items():
            gauge.labels(partition).set(allowance)
        return registry

    first, merged = process(5, {0: 100, 1: 200}), CollectorRegistry()
    merged.register(MergedMetrics(first.collect, process(20, {1: 200, 2: 400}).collect))
    value = merged.get_sample_value
    assert value("events_total") == 25 and value("events_created") == first.get_sample_value("events_created")
    assert [value("seconds_bucket", {"le": limit}) for limit in ("1.0", "+Inf")] == [1, 2]
    assert [value("allowance", {"partition": each}) for each in "012"] == [100, 200, 400]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has a heap for each thread")
def test_the_threads_that_libraries_start_as_they_load_get_no_heap_of_their_own():
    program = """
import ctypes
from stagewire.cli import build
build()
from stream.config.settings import Settings
from stream.worker.launch import _new_worker
_new_worker(Settings(), None, is_alone=True)
ctypes.CDLL(None).malloc_stats()
"""
    printed = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert re.findall(r"Arena \d+", printed.stderr) == ["Arena 0"]
