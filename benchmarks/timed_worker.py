"""A worker whose processes each print, as they end, their first fetch and last commit, their memory and CPU time."""

import atexit
import json
import sys
import time
from collections import Counter

from benchmarks.memory import peak_mb
from stream.config.settings import Settings
from stream.worker.launch import run_worker

times: dict[str, list[tuple[float, float]]] = {"taken": [], "stored": []}
cpu_seconds: Counter[str] = Counter()
thread_seconds: dict[int, float] = {}


def observe(step: str, partition: int) -> None:
    """A partition has a thread to itself, so that thread's time since the last step is this step's."""
    if step in times:
        times[step].append((time.monotonic(), time.process_time()))
    if step not in ("fenced", "taken"):
        cpu_seconds[step] += time.thread_time() - thread_seconds[partition]
    thread_seconds[partition] = time.thread_time()


@atexit.register
def report() -> None:
    (started, cpu_before), (ended, cpu_after) = min(times["taken"]), max(times["stored"])
    cpu_seconds["other_threads"] = cpu_after - cpu_before - cpu_seconds.total()
    print(json.dumps({"started": started, "ended": ended, "peak_mb": peak_mb(), "cpu_seconds": cpu_seconds}))


if __name__ == "__main__":  # a further process imports this module
    run_worker(Settings.model_validate_json(sys.argv[1]), "127.0.0.1", 0, observe, int(sys.argv[2]))
