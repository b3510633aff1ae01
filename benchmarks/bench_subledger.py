"""The sub-ledger: its writer against one worker, and a page of a drill-down.

A worker takes three months of a simulated book, of which two are closed, and the writer then takes its outputs. Each is
timed once. The dashboard reads that folder, with links to the second month's files standing in for the months before.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.jobs import SUMMED_JOURNAL, THREE_SCENARIOS, Log, loan_book, time_worker
from benchmarks.memory import peak_mb
from benchmarks.rig import Rig, alternate, seconds
from processors.domain.periods import format_period
from stagewire.subledger.folder import MANIFEST, Manifest
from stagewire.subledger.following import keep_subledger
from stagewire.subledger.reader import Subledger
from stagewire.web.subledgers import Subledgers
from stream.config.settings import Settings
from tests.support.dashboard import Dashboard, served, source_of
from tests.support.site import Site

_PLAYED = 3
PAGES = {
    "stage_1": "accounts?list=stage_1&to={closed}&offset=50",
    "stage_2": "accounts?list=stage_2&to={closed}",
    "open_month": "accounts?list=stage_2&to={open}",
    "move": "flows?stage_from=1&stage_to=2&from={closed}&to={closed}",
    "driver": "flows?line=exposure&from={closed}&to={closed}",
    "borrower": "borrower?id={account}&to={closed}",
    "account": "account?id={account}&period={closed}",
}
A_YEAR = "flows?line=exposure&from={year_ago}&to={closed}"
"""This one reads twelve months, and so has a figure of its own."""


def measure(rig: Rig, accounts: int = 1_000_000, months: int = 24) -> dict[str, float]:
    book = loan_book(accounts, _PLAYED)
    is_open = pl.col("period").cast(pl.String) == pl.col("period").cast(pl.String).max()
    site = Log(book.filter(~is_open)).load(rig, **THREE_SCENARIOS, **SUMMED_JOURNAL)
    Log(book.filter(is_open)).send(site, closes=False)
    root = rig.folder / "subledger"
    return _writer(site, root, book.height) | _drill_downs(rig, site, root, months)


def _writer(site: Site, root: Path, events: int) -> dict[str, float]:
    worker = time_worker(site, lambda: site.stored(0) and len(site.view().closed_periods()) == _PLAYED - 1)
    command = [sys.executable, "-m", __name__, site.settings.model_dump_json(), root]
    writer = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    manifest = Subledger.at(root).manifest
    assert len(manifest.closed) == _PLAYED - 1
    assert sum(each.rows for each in manifest.parts_of("movements")) >= events
    return {
        "subledger_vs_worker": worker["seconds"] / writer["seconds"],
        "subledger_peak_mb": writer["peak_mb"],
        "subledger_bytes_per_event": sum(each.stat().st_size for each in root.rglob("*.parquet")) / events,
    }


def _drill_downs(rig: Rig, site: Site, root: Path, months: int) -> dict[str, float]:
    ledger, boards = Subledger.at(root), {}
    closed = ledger.closed_through
    names = {"closed": closed, "open": closed + 1, "year_ago": closed - 11}
    blanks = {name: format_period(month) for name, month in names.items()}
    blanks["account"] = ledger.positions(closed).select(pl.max("account_id")).collect().item()
    for name, count in (("short", months), ("long", 10 * months)):
        source = source_of(site.redis, site.settings.prefix)
        source.subledgers = Subledgers(root=_lengthened(root, rig.folder / name, count - _PLAYED))
        boards[name] = partial(_load, rig.enter_context(served(source)), source.subledgers)

    timed = {
        page: alternate(**{name: partial(load, path.format_map(blanks)) for name, load in boards.items()})
        for page, path in PAGES.items()
    }
    return {
        "drill_down_seconds": max(each["short"] for each in timed.values()),
        "drill_down_cost_at_10x_months": max(each["long"] / each["short"] for each in timed.values()),
        **{f"drill_down_ms_{page}": 1000 * each["short"] for page, each in timed.items()},
        "drill_down_ms_driver_over_a_year": 1000 * boards["short"](A_YEAR.format_map(blanks)),
    }


def _lengthened(root: Path, copy: Path, earlier: int) -> Path:
    manifest = Manifest.model_validate_json((root / MANIFEST).read_bytes())
    first, last = manifest.closed[0], manifest.closed[-1]
    places = [(each, each) for each in manifest.parts]
    for month in range(first - earlier, first):
        places += [(each, each.model_copy(update={"month": month})) for each in manifest.parts if each.month == last]
    for original, part in places:
        (copy / part.place).parent.mkdir(parents=True, exist_ok=True)
        if not (copy / part.place).exists():
            os.link(root / original.place, copy / part.place)
    manifest.parts, manifest.closed = [part for _, part in places], [*range(first - earlier, first), *manifest.closed]
    (copy / MANIFEST).write_text(manifest.model_dump_json())
    return copy


def _load(dashboard: Dashboard, subledgers: Subledgers, path: str) -> float:
    """As the first visitor after a change, for whom the server has nothing worked out."""

    def load() -> None:
        answer = dashboard.ask(f"/api/v1/{path}")
        assert answer.status == 200 and not answer.json.get("note"), answer.body

    subledgers.close()
    return seconds(load)


if __name__ == "__main__":
    taken = seconds(partial(keep_subledger, Settings.model_validate_json(sys.argv[1]), Path(sys.argv[2]), once=True))
    print(json.dumps({"seconds": taken, "peak_mb": peak_mb()}))
