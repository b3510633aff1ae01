"""`stagewire run` on a large CSV file: its speed, its memory, and how its time grows with the rows."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import polars as pl
import psutil

from benchmarks.memory import peak_mb
from benchmarks.rig import Rig, seconds
from stagewire.simulation.sample_book import sample_book
from stagewire.tapes.reading import Reading
from stagewire.tapes.tape import read_tape
from stagewire.tapes.toml_files import FLAT_PACK

ROWS = 10_000_000
MONTHS = 24


def measure(rig: Rig) -> dict[str, float]:
    tiny, small, large = (write_tape(rig.folder / f"{rows}.csv", rows) for rows in (1000, ROWS // 10, ROWS))
    _run(tiny)  # so that neither timed run compiles the core
    (small_seconds, _), (large_seconds, memory) = _run(small), _run(large)
    return {
        "run_rows_per_second": ROWS / large_seconds,
        "run_peak_mb": memory,
        "run_time_for_ten_times_the_rows": large_seconds / small_seconds,
        "read_rows_per_second": ROWS // 10 / seconds(lambda: read_tape([small], Reading())),
    }


def write_tape(path: Path, rows: int) -> Path:
    """Simulated loans, account by account, so that the reader has to bring the months together."""
    book = sample_book(min(rows // 10, 20_000), MONTHS).sort("account_id", "period")
    with path.open("wb") as tape:
        for copy, start in enumerate(range(0, rows, book.height)):
            renamed = book.head(rows - start).with_columns(pl.col("account_id") + f"-{copy}")
            renamed.write_csv(tape, include_header=not copy)
    return path


def _run(tape: Path) -> tuple[float, float]:
    """Seconds, and the peak memory of the command and of its Redis, added up."""
    command = [sys.executable, "-m", "stagewire", "run", tape, "--model", FLAT_PACK, "--out", tape.with_suffix("")]
    started, peaks = time.perf_counter(), {}
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error, OSError, IndexError):  # a process may end while it is looked at
            for each in (process, *process.children(recursive=True)):
                peaks[each.pid] = peak_mb(each.pid)
        time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - started, sum(peaks.values())
