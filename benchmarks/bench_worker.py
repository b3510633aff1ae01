"""A worker's whole job, with a journal entry per account, against a stock Faust agent that does nothing."""

import re
import subprocess
import sys

from benchmarks.jobs import load, work_through
from benchmarks.rig import Rig, alternate
from stagewire.sample_book import sample_book


def measure(rig: Rig) -> dict[str, float]:
    book = sample_book(accounts=100_000, months=5)
    sample, topic = 200_000, load(rig, book).settings.topic("events")

    def idle_faust() -> float:
        command = [sys.executable, "-m", "benchmarks.peers.idle_faust", rig.servers.kafka_address, topic, str(sample)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return float(re.findall(r"^seconds (.*)", printed, re.MULTILINE)[0]) / sample

    each = alternate(ours=lambda: work_through(load(rig, book), book.height)["seconds"] / book.height, idle=idle_faust)
    large = sample_book(accounts=1_000_000, months=2)
    return {
        "vs_idle_faust": each["idle"] / each["ours"],
        "events_per_second": 1 / each["ours"],
        "worker_peak_mb": work_through(load(rig, large), large.height)["peak_mb"],
    }
