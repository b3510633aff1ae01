"""A worker on 30-year loans: its throughput under three scenarios, as a share of that with a flat PD.

Once on the loans' own PDs, and once on a hazard form, which is evaluated month by month.
"""

from benchmarks.jobs import THREE_SCENARIOS, Log, loan_book
from benchmarks.rig import Rig, alternate

LOANS, MONTHS = 100_000, 4
HAZARD = {
    "form": "hazard",
    "baseline": [0.001 + 0.00002 * min(age, 120 - age) for age in range(120)],
    "predictors": [{"input": "pd_12m", "coefficient": 10.0, "centre": 0.02}],
}


def measure(rig: Rig) -> dict[str, float]:
    log = Log(loan_book(LOANS, MONTHS).with_columns(remaining_term=360))
    fitted = {"default": {"term_structure": HAZARD}}
    timed = alternate(
        flat=lambda: log.work_through(rig).seconds_per_event,
        scenarios=lambda: log.work_through(rig, **THREE_SCENARIOS).seconds_per_event,
        hazard=lambda: log.work_through(rig, **THREE_SCENARIOS, segments=fitted).seconds_per_event,
    )
    return {f"{name}_share_of_flat_throughput": timed["flat"] / timed[name] for name in ("scenarios", "hazard")}
