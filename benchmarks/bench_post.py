"""The poster against one worker, on the journal that the worker wrote for each account. Above 1, it keeps up."""

import json
import subprocess
import sys
import time
from contextlib import closing

from benchmarks.jobs import THREE_SCENARIOS, Log, loan_book, time_worker
from benchmarks.memory import peak_mb
from benchmarks.rig import Rig, alternate
from stagewire.delivery.journal import Pace
from stagewire.delivery.kafka_journal import KafkaJournal
from stagewire.delivery.poster import Poster
from stagewire.delivery.targets import open_ledger
from stagewire.reconciliation.live import reconcile_live
from stream.config.settings import Settings
from tests.support.postgres import Postgres

ACCOUNTS, MONTHS = 100_000, 4


def measure(rig: Rig, accounts: int = ACCOUNTS, months: int = MONTHS) -> dict[str, float]:
    site = Log(loan_book(accounts, months)).load(rig, **THREE_SCENARIOS)
    worker = time_worker(site, lambda: site.stored(0) and len(site.view().closed_periods()) == months)
    postgres, targets, runs = rig.enter_context(Postgres(synced=True)), {}, []

    def post(name: str, target: str, net: bool = False) -> float:
        command = [sys.executable, "-m", "benchmarks.bench_post", site.settings.model_dump_json(), target, str(net)]
        runs.append(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))
        targets[name] = target
        return runs[-1]["seconds"]

    each = alternate(
        postgres=lambda: post("postgres", postgres.new_database()),
        postgres_netted=lambda: post("netted", postgres.new_database(), net=True),
        folder=lambda: post("folder", str(rig.folder / f"ledger-{len(runs)}")),
    )
    for target in targets.values():
        with closing(open_ledger(target)) as ledger:
            assert reconcile_live(site.settings, site.redis, ledger).ok
    return {
        **{f"post_{name}_vs_worker": worker["seconds"] / seconds for name, seconds in each.items()},
        "post_postgres_entries_per_second": runs[0]["entries"] / each["postgres"],
        "post_peak_mb": max(run["peak_mb"] for run in runs),
    }


def _timed(settings: str, target: str, net: str) -> None:
    journal, ledger = KafkaJournal(Settings.model_validate_json(settings)), open_ledger(target)
    poster, started = Poster(lambda: journal, ledger, Pace(once=True), net == "True"), time.perf_counter()
    poster.run()
    print(
        json.dumps({"seconds": time.perf_counter() - started, "entries": poster.progress.entries, "peak_mb": peak_mb()})
    )


if __name__ == "__main__":
    _timed(*sys.argv[1:])
