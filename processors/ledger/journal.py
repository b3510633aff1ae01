"""The journal: balanced entries for movements, or for sums of movements."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.columnar.grouping import group_rows
from processors.columnar.table import Flags, Ints, Table, Texts, distinct, full, map_texts, select, shared, texts_of
from processors.domain.movements import Flows, Movements, Replaced
from processors.domain.periods import format_period, last_day
from processors.domain.units import UNIT
from processors.pack.pack import DEFAULT_CHART
from processors.pack.timeline import Model

_ROLES = list(DEFAULT_CHART)
_POSTED_TO = (*UNIT, "gl_account")


def account_entries(movements: Movements, model: Model, replaced: Replaced | None = None) -> Table:
    """An entry for each movement that posts anything, unless its pack sums the journal by segment. A row per line."""
    rows = np.flatnonzero(~is_summed(movements, model))
    if not len(rows) and not replaced:
        return {"entry_id": np.zeros(0, object)}
    lines = journal_lines(movements if len(rows) == len(movements) else movements.take(rows), model)
    lines["source"] = rows[lines["source"]]
    if replaced and (
        len(model.packs) > 1 or len(model.latest_pack.segments) > 1 or _has_units(replaced.flows, movements)
    ):
        more = _reclassifications(lines, movements, replaced, model)
        order = np.argsort(np.concatenate([lines["source"], more["source"]]), kind="stable")
        lines = {name: np.concatenate([values, more[name]])[order] for name, values in lines.items()}
    names = {"entry_id": _entry_ids(movements), "account_id": movements.account_id}
    return select(names, lines.pop("source")) | _dated(lines)


def _entry_ids(movements: Movements) -> Texts:
    """PERIOD/account/ID/SEQUENCE, or `overlay` in place of `account`."""
    keys = [movements.booking_period, _is_overlay(movements), movements.sequence]
    group, first = group_rows(keys)
    periods, overlays, sequences = (each[first].tolist() for each in keys)
    kinds = ("overlay" if each else "account" for each in overlays)
    heads = texts_of([f"{format_period(period)}/{kind}/" for period, kind in zip(periods, kinds, strict=True)])
    ids: Texts = heads.take(group) + movements.account_id + texts_of([f"/{each}" for each in sequences]).take(group)
    return ids


def _is_overlay(flows: Flows) -> Flags:
    return map_texts(flows.kind, "overlay".__eq__, np.bool_)


def _has_units(*tables: Flows) -> bool:
    return any(any(shared(getattr(each, name + end))[0]) for each in tables for name in UNIT for end in ("", "_from"))


def _dated(lines: Table) -> Table:
    periods = lines["period"].astype(np.int64, copy=False)
    first, last = (periods.min(), periods.max()) if len(periods) else (0, -1)
    return lines | {"posting_date": texts_of(list(map(last_day, range(first, last + 1)))).take(periods - first)}


def _ranks(texts: Texts) -> Ints:
    names, position = distinct(texts)
    return np.argsort(np.argsort(names))[position]


def _reclassifications(lines: Table, movements: Movements, replaced: Replaced, model: Model) -> Table:
    """A month's entries must add up to those of its final data, though earlier ones used another chart of accounts,
    entity or cost centre.
    """
    posted = ~is_summed(replaced.flows, model) & (replaced.movement >= 0)
    wanted = journal_lines(replaced.flows.take(posted), model)
    given = select(lines, np.isin(lines["source"], replaced.movement))
    names = {name: np.concatenate([wanted[name], given[name]]) for name in _POSTED_TO}
    source = np.concatenate([replaced.movement[posted][wanted["source"]], given["source"]])
    cell = source
    for each in names.values():  # by name, so that the order of lines does not depend on the batch
        _, first, cell = np.unique(cell * len(each) + _ranks(each), return_index=True, return_inverse=True)
    amount = np.zeros(len(first), np.int64)
    np.add.at(amount, cell, np.concatenate([wanted["debit"] - wanted["credit"], given["credit"] - given["debit"]]))
    first, amount = first[amount != 0], amount[amount != 0]
    source = source[first]
    return {
        "source": source,
        "period": movements.booking_period[source],
        "segment": movements.segment[source],
        "currency": movements.currency[source],
        **select(names, first),
        "debit": np.maximum(amount, 0),
        "credit": np.maximum(-amount, 0),
        "memo": full(len(source), "reclassification"),
    }


def segment_entries(flows: Flows, model: Model) -> Table:
    """An entry for each month, segment and currency, with the net amount of each ledger account and purpose in each
    entity and cost centre."""
    lines, by = journal_lines(flows, model), ("period", "segment", "currency", *UNIT, "memo", "gl_account")
    keys = zip(*(lines[name].tolist() for name in by), strict=True)
    net: dict[tuple[Any, ...], int] = {}
    for key, amount in zip(keys, (lines["debit"] - lines["credit"]).tolist(), strict=True):
        net[key] = net.get(key, 0) + amount
    rows = [
        (f"{format_period(period)}/segment/{segment}/{currency}", "", period, segment, currency, *rest, amount)
        for (period, segment, currency, *rest), amount in sorted(net.items())
        if amount
    ]
    names = ("entry_id", "account_id", *by, "debit")
    table: Table = {name: np.array([row[at] for row in rows], object) for at, name in enumerate(names)}
    return _dated(table) | {"debit": np.maximum(table["debit"], 0), "credit": np.maximum(-table["debit"], 0)}


def is_summed(flows: Flows, model: Model) -> Flags:
    return map_texts(flows.pack_hash, lambda name: model.packs[name].ledger.journal == "segment", np.bool_)


def journal_lines(flows: Flows, model: Model) -> Table:
    """The lines of each row, in pairs of a debit and a credit. `source` is the row that a line came from."""
    charts = _Charts(model)
    old, new = charts.find(flows.pack_from, flows.segment_from), charts.find(flows.pack_hash, flows.segment)
    overlay = _is_overlay(flows)
    stage_from, stage_to = flows.stage_from.astype(np.int64), flows.stage_to.astype(np.int64)
    # An account that leaves the book is released where it stood; a write-off after that passes through stage 3.
    stage_to = np.select([stage_to > 0, stage_from > 0], [stage_to, stage_from], 3)
    held_in = charts.allowance(old, np.where(stage_from > 0, stage_from, stage_to), flows.poci_from, overlay)
    allowance = charts.allowance(new, stage_to, flows.poci, overlay)
    old_provision, provision = charts.account(old, "undrawn_provision"), charts.account(new, "undrawn_provision")
    undrawn_open = flows.undrawn_open * (old_provision != charts.unnamed)
    undrawn_close = flows.undrawn_close * (provision != charts.unnamed)
    provision = np.where(provision == charts.unnamed, old_provision, provision)
    drawn_open, drawn_close = flows.ecl_open - undrawn_open, flows.ecl_close - undrawn_close
    write_off, unwinding = flows.write_off, flows.driver_unwinding
    expense = charts.account(new, "impairment_expense")

    # An allowance that changes hands leaves the old books and enters the new ones, so that each side balances.
    handed_over = []
    if has_units := _has_units(flows):
        other_entity = flows.entity_from != flows.entity
        moves = other_entity | (flows.cost_centre_from != flows.cost_centre)
        via = np.where(other_entity, charts.account(new, "intercompany"), charts.account(new, "between_cost_centres"))
        handed_over = [
            ("transfer", held_in, via, drawn_open * moves),
            ("transfer", old_provision, via, undrawn_open * moves),
        ]
        held_in, old_provision = np.where(moves, via, held_in), np.where(moves, via, old_provision)

    postings = [  # memo, debit, credit, amount
        *handed_over,
        ("transfer", held_in, allowance, drawn_open * (held_in != allowance)),
        ("transfer", old_provision, provision, undrawn_open * (old_provision != provision)),
        ("impairment", expense, allowance, drawn_close - drawn_open + write_off - unwinding),
        ("undrawn", expense, provision, undrawn_close - undrawn_open),
        ("unwinding", charts.account(new, "interest_income"), allowance, unwinding),
        ("write_off", allowance, charts.first_named(new, "write_off_clearing", "loans"), write_off),
        (
            "recovery",
            charts.first_named(new, "recovery_clearing", "cash"),
            charts.account(new, "recovery_income"),
            flows.recovery,
        ),
    ]
    if flows.modification.any():
        loans, result = (charts.account(new, role) for role in ("loans", "modification_result"))
        postings.append(("modification", loans, result, flows.modification))
    old_books = np.arange(len(postings)) < len(handed_over)
    used = [at for at, (*_, amount) in enumerate(postings) if amount.any()] or [0]
    memos, debited, credited, amounts = zip(*(postings[at] for at in used), strict=True)
    source, posting = np.divmod(np.flatnonzero(np.stack([each != 0 for each in amounts], axis=1)), len(used))
    amount, debit, credit = (
        np.concatenate(each).take(posting * len(flows) + source) for each in (amounts, debited, credited)
    )
    sides = np.stack([np.where(amount < 0, credit, debit), np.where(amount < 0, debit, credit)], axis=1)
    source, zero = np.repeat(source, 2), np.zeros_like(amount)
    units = dict.fromkeys(UNIT, full(len(source), ""))
    if has_units:
        in_old_books = np.repeat(old_books[used][posting], 2)
        units = {
            name: np.where(in_old_books, getattr(flows, f"{name}_from")[source], getattr(flows, name)[source])
            for name in UNIT
        }
    return {
        **units,
        "source": source,
        "period": flows.booking_period.take(source),
        "segment": flows.segment.take(source),
        "currency": flows.currency.take(source),
        "gl_account": charts.names.take(sides.ravel()),
        "debit": np.stack([abs(amount), zero], axis=1).ravel(),
        "credit": np.stack([zero, abs(amount)], axis=1).ravel(),
        "memo": texts_of(memos).take(np.repeat(posting, 2)),
    }


class _Charts:
    """Every segment's chart under every pack, with ledger accounts as numbers."""

    def __init__(self, model: Model) -> None:
        self.packs = list(model.packs)
        self.segments = sorted({segment for pack in model.packs.values() for segment in pack.segments})
        numbers = {"": 0}
        self.unnamed = 0
        self.table = np.zeros((len(self.packs) * len(self.segments), len(_ROLES)), np.int64)
        for at, pack in enumerate(model.packs.values()):
            for segment in pack.segments:
                chart = pack.chart(segment)
                row = at * len(self.segments) + self.segments.index(segment)
                self.table[row] = [numbers.setdefault(chart[role], len(numbers)) for role in _ROLES]
        self.names = np.array(list(numbers), object)

    def find(self, packs: NDArray[Any], segments: NDArray[Any]) -> Ints:
        return map_texts(packs, self.packs.index) * len(self.segments) + map_texts(segments, self.segments.index)

    def account(self, chart: Ints, role: str) -> Ints:
        return self.table[:, _ROLES.index(role)].take(chart)

    def first_named(self, chart: Ints, role: str, otherwise: str) -> Ints:
        preferred, other = self.table[:, _ROLES.index(role)], self.table[:, _ROLES.index(otherwise)]
        return np.where(preferred != self.unnamed, preferred, other).take(chart)

    def allowance(self, chart: Ints, stage: Ints, poci: NDArray[Any], overlay: Flags) -> Ints:
        apart = [_ROLES.index("allowance_overlay"), _ROLES.index("allowance_poci")]
        by_stage = _ROLES.index("allowance_stage1") + stage - 1
        return self.table.take(chart * len(_ROLES) + np.select([overlay, poci.astype(np.bool_)], apart, by_stage))
