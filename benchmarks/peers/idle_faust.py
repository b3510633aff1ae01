"""A stock Faust agent that does nothing. Prints the seconds from its first record to its last."""

import os
import sys
import tempfile
import time

import faust

broker, topic, count = sys.argv[1:4]
app = faust.App(f"idle-{os.getpid()}", broker=f"kafka://{broker}", datadir=tempfile.mkdtemp(), web_enabled=False)


@app.agent(app.topic(topic))
async def idle(events: faust.StreamT) -> None:
    started, seen = None, 0
    async for _ in events:
        started, seen = started or time.perf_counter(), seen + 1
        if seen == int(count):
            os.write(1, f"\nseconds {time.perf_counter() - started}\n".encode())
            os._exit(0)


sys.argv[1:] = ["worker", "--without-web"]
app.main()
