"""A worker that prints, as it ends, the time from its first fetch to its last commit, and its peak memory."""

import json
import sys
import time

from benchmarks.rig import peak_mb
from stream.settings import Settings
from stream.worker import run_worker

times: dict[str, list[float]] = {"taken": [], "stored": []}


def observe(step: str, partition: int) -> None:
    if step in times:
        times[step].append(time.perf_counter())


run_worker(Settings.model_validate_json(sys.argv[1]), "127.0.0.1", 0, observe)
print(json.dumps({"seconds": max(times["stored"]) - min(times["taken"]), "peak_mb": peak_mb()}))
