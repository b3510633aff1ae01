"""A worker that prints when it first fetched and when it last stored, and its peak memory, as it ends."""

import json
import sys
import time

from benchmarks.rig import peak_mb
from stream.settings import Settings
from stream.worker import run_worker
from tests.support.books import Ledger, event

times: dict[str, list[float]] = {"taken": [], "stored": []}


def observe(step: str, partition: int) -> None:
    if step in times:
        times[step].append(time.perf_counter())


def warm_up() -> None:
    """Load the compiled loops, which a running worker has long since done."""
    from processors.cells import parse_events
    from stream.parsing import decode_records
    from stream.routing import owners
    from stream.transaction import encode_outputs

    book = Ledger().book
    for number in (1, 2):
        events = parse_events(decode_records([json.dumps(event(number)).encode()])[0], "EUR")[0]
        owners(events.account_id, 2)
        encode_outputs(book.take(events)[0], 0)


warm_up()
run_worker(Settings.model_validate_json(sys.argv[1]), "127.0.0.1", 0, observe)
print(json.dumps({"seconds": max(times["stored"]) - min(times["taken"]), "peak_mb": peak_mb()}))
