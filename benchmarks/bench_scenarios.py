"""A worker on 30-year loans: its throughput under three scenarios, as a share of that with a flat PD."""

from benchmarks.jobs import THREE_SCENARIOS, Log, loan_book
from benchmarks.rig import Rig, alternate

LOANS, MONTHS = 100_000, 4


def measure(rig: Rig) -> dict[str, float]:
    log = Log(loan_book(LOANS, MONTHS).with_columns(remaining_term=360))
    timed = alternate(
        flat=lambda: log.work_through(rig).seconds_per_event,
        scenarios=lambda: log.work_through(rig, **THREE_SCENARIOS).seconds_per_event,
    )
    return {"scenarios_share_of_flat_throughput": timed["flat"] / timed["scenarios"]}
