"""The peak memory and the time of `stagewire simulate`, on a large book."""

import subprocess
import sys
import time

import polars as pl

from benchmarks.rig import Rig

LOANS, MONTHS = 100_000, 120
_MEASURED = """
import atexit
from benchmarks.memory import peak_mb
from stagewire.cli import main
atexit.register(lambda: print(peak_mb()))
main()
"""


def measure(rig: Rig) -> dict[str, float]:
    tape, started = rig.folder / "tape.parquet", time.perf_counter()
    arguments = ["simulate", "--loans", str(LOANS), "--months", str(MONTHS), "--out", str(tape)]
    printed = subprocess.run([sys.executable, "-c", _MEASURED, *arguments], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - started
    assert pl.scan_parquet(tape).select(pl.len()).collect().item() >= LOANS * MONTHS
    return {"simulate_peak_mb": float(printed.stdout.split()[-1]), "simulate_seconds": seconds}
