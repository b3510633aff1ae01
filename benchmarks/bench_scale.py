"""What ten times the accounts cost, and the memory that a book takes in a worker and in Redis."""

from benchmarks.jobs import SUMMED_JOURNAL, THREE_SCENARIOS, Log, Outcome, loan_book
from benchmarks.rig import Rig, alternate

ACCOUNTS, MONTHS = 100_000, 3
FULL_HISTORY_MONTHS = 15


def measure(rig: Rig) -> dict[str, float]:
    small, large = (Log(loan_book(accounts, MONTHS)) for accounts in (ACCOUNTS, 10 * ACCOUNTS))
    outcomes: list[Outcome] = []

    def cost(log: Log) -> float:
        outcomes.append(log.work_through(rig, **THREE_SCENARIOS, **SUMMED_JOURNAL))
        return outcomes[-1].seconds_per_event

    each = alternate(small=lambda: cost(small), large=lambda: cost(large))
    book = loan_book(ACCOUNTS, FULL_HISTORY_MONTHS)
    cost(Log(book, bulk=True))
    return {
        "cost_at_10x": each["large"] / each["small"],
        "worker_peak_mb": max(outcome.peak_mb for outcome in outcomes),
        "redis_bytes_per_account": outcomes[-1].redis_bytes / book["account_id"].n_unique(),
    }
