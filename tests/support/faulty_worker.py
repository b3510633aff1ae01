"""A worker that kills or freezes itself at a step of the protocol: SIGNAL STEP COUNT, then the worker's options."""

import itertools
import os
import signal
import sys

from stagewire.output.console import show_logs
from stream.config.settings import Settings
from stream.worker.launch import run_worker

if __name__ == "__main__":
    name, fatal_step, count, *rest = sys.argv[1:]
    options = {key.removeprefix("--"): value for key, value in zip(rest[::2], rest[1::2], strict=True)}
    passes = itertools.count(1)

    def observe(step, partition):
        if step == fatal_step and next(passes) == int(count):
            print(f"{name} at {step} on partition {partition}", flush=True)
            os.kill(os.getpid(), signal.Signals[name])

    show_logs()
    port = int(options.pop("port"))
    run_worker(Settings(**options), "127.0.0.1", port, observe)
