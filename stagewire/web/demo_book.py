"""The simulated book of `demo --serve`: four segments, new lending, and a recession."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from processors.periods import format_period, month_number

FIRST_MONTH = month_number(2022, 1)
MONTHS = 48
_WORST_MONTH, _RECESSION_WIDTH = 25, 4.5
_WRITTEN_OFF_AT = 9


class _Product(NamedTuple):
    segment: str
    share: float
    size: float
    pd_12m: float
    lgd: float
    rate: float
    term: int


_PRODUCTS = pl.DataFrame(
    [
        _Product("mortgages", 0.25, 150_000, 0.008, 0.15, 0.035, 300),
        _Product("consumer", 0.3, 14_000, 0.03, 0.55, 0.079, 72),
        _Product("cards", 0.3, 3_500, 0.04, 0.7, 0.18, 30),
        _Product("business", 0.15, 70_000, 0.02, 0.35, 0.058, 96),
    ]
)


def demo_months(accounts: int, seed: int = 1) -> Iterator[pl.DataFrame]:
    """Each month's events, in no order. `accounts` are there from the start, and as many again come later."""
    random = np.random.default_rng(seed)
    total = 2 * accounts
    products = _PRODUCTS[random.choice(len(_PRODUCTS), total, p=_PRODUCTS["share"].to_numpy())]
    segment, _, size, usual_pd, lgd, rate, longest = (column.to_numpy() for column in products)
    ids = np.array([f"{name[0].upper()}{number:06d}" for number, name in enumerate(segment, 1)])
    starts = np.where(np.arange(total) < accounts, 0, random.integers(1, 2 * MONTHS, total))
    balance = np.round(size * random.lognormal(0, 0.45, total), -2) + 500
    is_card = segment == "cards"
    limit = np.where(is_card, 2 * balance, np.nan)
    term = np.where(is_card | (starts > 0), longest, random.integers(6, longest))
    quality, cyclical = usual_pd * random.lognormal(-0.12, 0.5, total), random.gamma(4, 0.25, total)
    behind, gone = np.zeros(total, int), np.zeros(total, bool)

    for month in range(MONTHS):
        on_book, seasoned = (starts <= month) & ~gone, starts < month
        downturn = np.exp(-0.5 * ((month - _WORST_MONTH) / _RECESSION_WIDTH) ** 2)
        quality *= random.lognormal(0, 0.06 * seasoned)
        pd_12m, draw = np.minimum(quality * (1 + 1.1 * cyclical * downturn), 0.9), random.random(total)
        # A quarter of those who miss a payment go on to miss three, so defaults come at about the PD.
        slips = seasoned & (draw < np.select([behind == 0, behind < 3], [pd_12m / 3, 0.5 + 0.1 * downturn], 0.9))
        behind = np.where(slips, behind + 1, 0)
        pays = seasoned & (behind == 0)
        term = np.maximum(term - (pays & ~is_card), 0)
        spent = np.fmin(balance * random.lognormal(0, 0.08, total), limit)
        balance = np.round(np.where(pays, np.where(is_card, spent, balance * term / (term + 1)), balance), 2)
        lost = behind >= _WRITTEN_OFF_AT
        closed = lost | (balance == 0) | pays & (random.random(total) < 0.003)
        columns = {
            "account_id": ids,
            "period": np.full(total, format_period(FIRST_MONTH + month)),
            "segment": segment.astype(str),
            "balance": np.where(closed, 0, balance),
            "limit": limit,
            "days_past_due": behind * 30,
            "interest_rate": rate,
            "remaining_term": term,
            "pd_12m": np.round(pd_12m, 4),
            "write_off": np.where(lost, np.round(balance * lgd * random.uniform(0.8, 1.3, total), 2), 0),
            "closed": closed,
        }
        yield pl.DataFrame(columns, nan_to_null=True)[random.permutation(np.flatnonzero(on_book))]
        gone |= on_book & closed
