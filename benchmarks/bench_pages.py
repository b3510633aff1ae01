"""What each page of the dashboard costs with a million accounts, against ten thousand."""

import statistics
from collections import deque
from functools import partial

from benchmarks.rig import Rig, alternate, seconds
from stagewire.web.demo import Simulation
from state.embedded import private_redis
from stream.defaults import PREFIX
from tests.support.dashboard import Dashboard, served, source_of

SMALL, LARGE = 10_000, 1_000_000
MONTHS = 4  # the first defaults come in the fourth
LOADS = 15

PAGES = {
    "book": ["reports/book", "reports/migrations"],
    "early_warning": ["alerts?limit=15", "accounts?list=watchlist&limit=30"],
    "movements": ["reports/allowance", "reports/ior?by=total", "reports/ior"],
    "account_list": ["accounts?list=stage_2"],
    "account": ["account?id={account}"],
    "operations": ["operations"],
}
"""What the browser asks for, after `status`. The server caches none of it."""


def measure(rig: Rig) -> dict[str, float]:
    small, large = _serve(rig, SMALL), _serve(rig, LARGE)
    figures = {}
    for page, paths in PAGES.items():
        timed = alternate(small=partial(_load, small, paths), large=partial(_load, large, paths))
        figures[f"page_cost_at_100x_{page}"] = timed["large"] / timed["small"]
        figures[f"page_ms_{page}"] = 1000 * timed["large"]
    return {"page_cost_at_100x": max(figures[f"page_cost_at_100x_{page}"] for page in PAGES)} | figures


def _serve(rig: Rig, accounts: int) -> Dashboard:
    client = rig.enter_context(private_redis())
    simulation = Simulation(client, accounts)
    for _ in range(MONTHS):
        deque(simulation.play_month(batches=1), 0)
    return rig.enter_context(served(source_of(client, PREFIX)))


def _load(dashboard: Dashboard, paths: list[str]) -> float:
    account = dashboard.api("accounts", list="stage_3", limit=1)["accounts"][0]["account_id"]

    def load() -> None:
        for path in ["status", *paths]:
            assert dashboard.ask(f"/api/v1/{path.format(account=account)}").status == 200

    return statistics.median(seconds(load) for _ in range(LOADS))
