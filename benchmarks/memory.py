"""Measuring memory. It imports nothing of the product, so that what is measured starts as it does for a user."""

from pathlib import Path


def peak_mb(pid: int | str = "self") -> float:
    """A process's peak memory, on Linux. `getrusage` would count that of the process that started it."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
