"""Where the processor's time goes: microseconds per event up to each step of the commit, and in the servers."""

from benchmarks.bench_worker import ACCOUNTS, MONTHS
from benchmarks.jobs import SUMMED_JOURNAL, THREE_SCENARIOS, Log, loan_book
from benchmarks.rig import Rig


def measure(rig: Rig) -> dict[str, float]:
    book, figures = loan_book(ACCOUNTS, MONTHS), {}
    for form, log in {"bulk": Log(book, bulk=True), "single": Log(book)}.items():
        log.work_through(rig, **THREE_SCENARIOS, **SUMMED_JOURNAL)  # so that the broker has compiled its code
        outcome = log.work_through(rig, **THREE_SCENARIOS, **SUMMED_JOURNAL)
        figures |= {f"{form}_cpu_us_{part}": 1e6 * cpu / book.height for part, cpu in outcome.cpu_seconds.items()}
    return figures
