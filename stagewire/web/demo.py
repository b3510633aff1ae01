"""`demo --serve`: the dashboard, on a simulated book whose months arrive while one watches."""

import os
import sys
import threading
import webbrowser
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

import polars as pl

from processors.periods import parse_period
from stagewire.console import progress, warn
from stagewire.offline import Offline
from stagewire.packs import load_pack
from stagewire.tapes.tape import tape_of_frame
from stagewire.web.access import Access
from stagewire.web.app import create_app
from stagewire.web.demo_book import demo_months
from stagewire.web.server import listening, serve_until_ended, url_of
from stagewire.web.source import Source
from state.embedded import private_redis
from state.store import RedisStore
from stream.defaults import PREFIX

PACK = Path(__file__).with_name("demo.toml")
HISTORY_MONTHS = 16
_BATCHES_A_MONTH = 6
_PAUSE_S = 0.8


def serve_demo(accounts: int, host: str, port: int) -> None:
    access = Access.of(host, os.environ)
    with listening(access.host, port) as listener, private_redis() as client:
        book, months = Offline(load_pack(PACK), RedisStore(client, PREFIX, 0)), demo_months(accounts)
        with progress("Simulating the book's past", HISTORY_MONTHS) as advance:
            for month in islice(months, HISTORY_MONTHS):
                deque(play_month(book, month, batches=1), 0)
                advance(1)

        ended = threading.Event()
        player = threading.Thread(target=_play, args=(book, months, ended))
        app = create_app(Source(lambda: nullcontext(client), "the embedded Redis"), access, simulated=True)
        warn(f"The dashboard is at {url_of(listener)}\nA recession is coming to this simulated book. Ctrl-C ends it.")
        if sys.stderr.isatty() and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
            threading.Thread(target=webbrowser.open, args=[url_of(listener)], daemon=True).start()
        player.start()
        try:
            serve_until_ended(app, listener)
        finally:
            ended.set()
            player.join()


def play_month(book: Offline, month: pl.DataFrame, batches: int) -> Iterator[None]:
    """Take a month's events and close it, stopping after each step."""
    period = parse_period(month["period"][0]) if len(month) else book.model.closed_through + 1
    for batch in pl.concat([month, _mistakes(month, period)]).iter_slices(len(month) // batches + 2):
        deque(book.run(tape_of_frame(batch), keep_open=True), 0)
        yield
    book.close(period)
    yield


def _mistakes(month: pl.DataFrame, period: int) -> pl.DataFrame:
    """One bad row, as a real feed has them."""
    faults = (
        {"account_id": pl.lit("B-NEW"), "interest_rate": pl.lit(4.5)},
        {"account_id": pl.lit("L-NEW"), "segment": pl.lit("leasing")},
        {"balance": pl.col("balance") + 100},
    )
    return month.head(1).with_columns(**faults[period % len(faults)])


def _play(book: Offline, months: Iterator[pl.DataFrame], ended: threading.Event) -> None:
    for month in months:
        for _ in play_month(book, month, _BATCHES_A_MONTH):
            if ended.wait(_PAUSE_S):
                return
    warn("The simulation has ended. The dashboard stays up until Ctrl-C.")
