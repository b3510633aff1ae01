"""A worker's whole job against its peers, on a million events with three scenarios and terms up to 30 years."""

from benchmarks.jobs import SUMMED_JOURNAL, THREE_SCENARIOS, Log, loan_book, python_peer, time_peer
from benchmarks.rig import Rig, alternate
from stream.admin.local_broker import find_java, resolve_jars
from tests.support.site import ROOT

ACCOUNTS, MONTHS = 100_000, 10
IDLE_SAMPLE, PLAIN_SAMPLE = 100_000, 10_000


def measure(rig: Rig) -> dict[str, float]:
    book = loan_book(ACCOUNTS, MONTHS)
    singles, bulk, closing_months, sizes = Log(book), Log(book, bulk=True), [], {}
    peers = singles.load(rig, closes=False)
    streams = [find_java(), f"-Djava.io.tmpdir={rig.folder}", "-cp", f"{resolve_jars('kafka-streams')}/*"]
    streams.append(str(ROOT / "benchmarks" / "peers" / "CountByKey.java"))

    def ours(name: str, log: Log, processes: int = 1, **ledger: object) -> float:
        outcome = log.work_through(rig, processes, **THREE_SCENARIOS, **ledger)
        closing_months.append(outcome.last_month)
        sizes[f"{name}_kafka_bytes_per_event"] = outcome.kafka_bytes_per_event
        sizes[f"{name}_peak_mb"] = max(outcome.peak_mb, sizes.get(f"{name}_peak_mb", 0))
        return outcome.seconds_per_event

    each = alternate(
        single=lambda: ours("single", singles, **SUMMED_JOURNAL),
        single_in_two_processes=lambda: ours("single_in_two_processes", singles, 2, **SUMMED_JOURNAL),
        copy_loop=lambda: time_peer(peers, python_peer("copy_loop"), book.height),
        idle_faust=lambda: time_peer(peers, python_peer("idle_faust"), IDLE_SAMPLE),
        journal_per_account=lambda: ours("journal_per_account", singles),
        plain_faust=lambda: time_peer(peers, python_peer("plain_faust"), PLAIN_SAMPLE),
        bulk=lambda: ours("bulk", bulk, **SUMMED_JOURNAL),
        kafka_streams=lambda: time_peer(peers, streams, book.height),
        bulk_in_two_processes=lambda: ours("bulk_in_two_processes", bulk, 2, **SUMMED_JOURNAL),
    )
    assert all(month == closing_months[0] for month in closing_months)
    return {
        **{f"vs_{peer}": each[peer] / each["single"] for peer in ("idle_faust", "plain_faust", "copy_loop")},
        "bulk_vs_kafka_streams": each["kafka_streams"] / each["bulk"],
        "two_processes_vs_copy_loop": each["copy_loop"] / each["single_in_two_processes"],
        "two_processes_bulk_vs_kafka_streams": each["kafka_streams"] / each["bulk_in_two_processes"],
        "journal_per_account_vs_idle_faust": each["idle_faust"] / each["journal_per_account"],
        "events_per_second": 1 / each.pop("single"),
        **{f"{name}_events_per_second": 1 / seconds for name, seconds in each.items()},
        **sizes,
    }
