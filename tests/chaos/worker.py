"""A worker with a trap: TRAP_FILE FENCE, then the worker's options.

Once the file says `SIGNAL STEP`, the worker sends itself that signal as it next passes that step of the protocol.
"""

import os
import signal
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from stagewire.output.console import show_logs
from stream.config.settings import Settings
from stream.kafka import clients
from stream.worker.launch import run_worker


def take_the_fence_away():
    """Each producer gets a transactional id of its own, so a new owner no longer shuts the old one out."""
    new_producer = clients.new_producer

    def unfenced(settings, transactional_id=None, *more, **options):
        return new_producer(settings, transactional_id and f"{transactional_id}-{uuid.uuid4().hex}", *more, **options)

    clients.new_producer = unfenced


if __name__ == "__main__":
    trap, fence, *rest = sys.argv[1:]
    options = {key.removeprefix("--"): value for key, value in zip(rest[::2], rest[1::2], strict=True)}

    def observe(step, partition):
        with suppress(FileNotFoundError):
            name, fatal_step = Path(trap).read_text().split()
            if step == fatal_step:
                Path(trap).unlink()
                os.kill(os.getpid(), signal.Signals[name])

    if fence == "unfenced":
        take_the_fence_away()
    show_logs()
    port = int(options.pop("port"))
    run_worker(Settings(**options), "127.0.0.1", port, observe)
