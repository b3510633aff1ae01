"""The totals from which FINREP's stage transfers are read, from any recent month end to a later one, as booked."""

import numpy as np

from processors.columnar.table import Ints
from processors.domain.months import Months, gross_carrying_amount
from processors.engine.postings import BOOKED_MONTHS, STAGE_1_THROUGHOUT, Pairs
from processors.pack.timeline import Model
from processors.totals.pages import PLACE, TRANSFERS, Pages, sum_pages
from processors.valuation.parameters import resolve_terms, undrawn_limit

LONGEST_RANGE = 24
"""In months. Accounts remember a few more, since a withdrawal makes them forget the oldest."""

_READ = (*PLACE, "pack", "stage", "balance", "limit", "undrawn", "repayment", "booked", "booked_stages")


def transfer_totals(pairs: Pairs, model: Model) -> Pages:
    """Each posting takes out what the account had added, and adds it anew."""
    months, rows = pairs.history.months, np.concatenate([pairs.before, pairs.after])
    stage, past = months.stage[rows], months.booked_stages[rows]
    on_book = ((past | past >> 1) & STAGE_1_THROUGHOUT) * 3
    moved = np.flatnonzero(((past ^ stage * STAGE_1_THROUGHOUT) & on_book != 0) & (stage > 0) & ~months.is_poci[rows])
    if not len(moved):
        return {}
    held = months.only(*_READ).take(rows[moved])
    sign, page = np.where(moved < len(pairs.before), -1, 1), months.booked[pairs.after[moved % len(pairs.after)]]

    # Going back in time, the stage changes at a few month ends. Before the account came onto the book, it does not.
    stages = held.booked_stages[:, None] >> 2 * np.arange(BOOKED_MONTHS) & 3
    later = np.column_stack([held.stage, stages[:, :-1]])
    row, ago = np.nonzero((stages != later) & np.logical_and.accumulate(stages > 0, axis=1))
    stage_from = np.concatenate([stages[row, ago], later[row, ago]])
    weight = np.concatenate([sign[row], -sign[row]]) * (stage_from != np.tile(held.stage[row], 2))
    row, ago = np.tile(row, 2), np.tile(ago, 2)
    table = {name: getattr(held, name).take(row) for name in PLACE}
    table |= {
        "stage_from": stage_from,
        "stage_to": held.stage[row],
        "until": held.booked[row] - ago - 1,
        "page": page[row],
    }
    table |= {"gross": weight * gross_carrying_amount(held)[row], "commitment": weight * commitments(held, model)[row]}
    return sum_pages(TRANSFERS, table, "page")


def commitments(months: Months, model: Model) -> Ints:
    """The nominal amount that may still be drawn."""
    undrawn = np.zeros(len(months), np.int64)
    rows = np.flatnonzero((months.limit > 0) | (months.undrawn > 0))
    for pack, part in model.by_pack(months.pack[rows]):
        some = months.take(rows[part])
        undrawn[rows[part]] = undrawn_limit(some, resolve_terms(some, pack).repayment)
    return undrawn
