"""The memory and the open files of one worker that holds many partitions: on a backlog, and filling an empty Redis."""

import numpy as np
import psutil

from benchmarks.memory import peak_mb
from benchmarks.rig import Rig
from stream.kafka import clients
from stream.kafka.partitioner import owners
from tests.support.books import month
from tests.support.protocol import empty_redis
from tests.support.site import wait_for

PARTITIONS, ACCOUNTS, MONTHS = 64, 500_000, 4
_EVENT = b'{"account_id":"L%07d","period":"%b","balance":%d,"days_past_due":%d}'


def measure(rig: Rig, partitions: int = PARTITIONS, accounts: int = ACCOUNTS) -> dict[str, float]:
    site = rig.site().init(partitions, ledger={"journal": "segment"})
    owner = owners(np.array([f"L{each:07d}" for each in range(accounts)], object), partitions)
    with clients.delivering(site.settings) as (producer, _):
        for period in (month(each).encode() for each in range(1, MONTHS + 1)):
            for number in range(partitions):
                own = np.flatnonzero(owner == number).tolist()
                values = [_EVENT % (each, period, 1000 + each * 7919 % 90_000, 35 * (each % 50 == 0)) for each in own]
                clients.send(producer, site.settings.topic("events"), number, [None] * len(values), values)
    with clients.reading(site.settings) as reader:
        ends = [clients.watermarks(reader, site.settings.topic("events"), each)[1] for each in range(partitions)]

    figures = {}
    for name in ("backlog", "replay"):
        if name == "replay":
            empty_redis(site)
        worker = site.worker("--bulk-outputs")
        wait_for(lambda: all(site.stored(number) >= end for number, end in enumerate(ends)), f"the {name}", 3600)
        figures[f"{name}_peak_mb"] = peak_mb(worker.process.pid)
        figures["open_files"] = psutil.Process(worker.ready().process.pid).num_fds()
        worker.stop()
    return figures
