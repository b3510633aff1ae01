"""A worker on 30-year loans: its throughput under three scenarios, as a share of that with a flat PD."""

import tomllib

import numpy as np
import polars as pl

from benchmarks.jobs import load, work_through
from benchmarks.rig import Rig, alternate
from stagewire.sample_book import sample_book
from tests.support.site import ROOT

LOANS, MONTHS = 100_000, 4


def measure(rig: Rig) -> dict[str, float]:
    economy = tomllib.loads((ROOT / "examples/scenarios.toml").read_text())["economy"]
    book = sample_book(LOANS, MONTHS)
    # Every loan has its own PD and all of its 30 years ahead, so that no two share a curve.
    jitter = np.random.default_rng(1).uniform(0.9, 1.1, book.height)
    book = book.with_columns(remaining_term=360, pd_12m=(pl.col("pd_12m") * jitter).round(8))

    def seconds(**changes: object) -> float:
        return work_through(load(rig, book, **changes), book.height)["seconds"]

    timed = alternate(flat=seconds, scenarios=lambda: seconds(economy=economy))
    return {"scenarios_share_of_flat_throughput": timed["flat"] / timed["scenarios"]}
