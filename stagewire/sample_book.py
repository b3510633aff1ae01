"""A simulated book of loans that fall behind, cure, default and are written off."""

import numpy as np
import polars as pl

from processors.periods import format_period, month_number


def sample_book(accounts: int, months: int, seed: int = 1) -> pl.DataFrame:
    """A tape from January 2024, with a recession in its middle third."""
    random = np.random.default_rng(seed)
    ids = np.array([f"L{number:07d}" for number in range(1, accounts + 1)])
    balance = np.round(random.lognormal(10.3, 0.9, accounts), -2) + 500
    term, rate = random.integers(months // 2, 361, accounts), np.round(random.uniform(0.02, 0.09, accounts), 4)
    quality = random.lognormal(-4.3, 0.6, accounts)
    behind, on_book, tape = np.zeros(accounts, int), np.ones(accounts, bool), []
    for month in range(months):
        stress = 2.0 if months // 3 <= month < 2 * months // 3 else 1.0
        quality *= random.lognormal(0, 0.08, accounts)
        pd_12m, draw = np.minimum(quality * stress, 0.9), random.random(accounts)
        slips, cures = draw < np.where(behind > 0, 0.5, pd_12m * 0.6), draw > 0.6 + 0.08 * np.minimum(behind, 4)
        behind = np.where(slips, behind + 1, np.where(cures, 0, behind))
        term = np.maximum(term - 1, 0)
        balance = np.where(behind == 0, np.round(balance * term / (term + 1), 2), balance)
        lost = behind >= 7
        closed = lost | (balance == 0)
        columns = {
            "account_id": ids,
            "period": np.full(accounts, format_period(month_number(2024, 1) + month)),
            "balance": np.where(closed, 0, balance),
            "days_past_due": behind * 30,
            "interest_rate": rate,
            "remaining_term": term,
            "pd_12m": np.round(pd_12m, 4),
            "write_off": np.where(lost, np.round(balance * 0.4, 2), 0),
            "closed": closed,
        }
        tape.append(pl.DataFrame(columns).filter(on_book))
        on_book &= ~closed
    return pl.concat(tape)
