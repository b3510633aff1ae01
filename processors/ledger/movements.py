"""A movement: the difference between two states of an account, with its Impact of Risk."""

import numpy as np

from processors.columnar.table import Flags, Ints, Table, Texts, texts_of
from processors.domain.events import Events
from processors.domain.months import Months, Posting, gross_carrying_amount
from processors.domain.movements import Change, Drivers, Flows, Movements, Subject
from processors.domain.periods import NEVER
from processors.ledger.drivers import attribute, modified_between
from processors.pack.timeline import Model
from processors.staging.early_warning import warnings_begun
from processors.valuation.default_history import loss_variance, new_default_loss

KINDS = ("event", "correction", "borrower", "override", "overlay", "revaluation", "withdrawal", "rebooking")
EVENT, CORRECTION, BORROWER, OVERRIDE, OVERLAY, REVALUATION, WITHDRAWAL, REBOOKING = range(len(KINDS))


def movements_between(
    before: Months, after: Months, kind: Ints, period: Ints, revision: Ints, model: Model
) -> Movements:
    opening = (before.period == NEVER) & (after.opening_stage > 0)
    # An account whose first month is taken back returns to what the bank held, which the journal never posted.
    returns = (after.period == NEVER) & (before.period != NEVER) & (stage_brought_in(before, before) > 0)
    after = _as_brought_in(after, returns, before, stage_brought_in(before, before), before.brought_in)
    before = _as_brought_in(before, opening, after, after.opening_stage, after.opening_allowance)
    subject = Subject(
        account_id=after.account_id,
        period=period,
        revision=revision,
        sequence=after.sequence,
        balance=after.balance,
        ior=after.el - before.el + after.written_off - before.written_off,
        score=after.score,
        as_of=after.as_of * (after.period == period),
    )
    restates = np.isin(kind, (CORRECTION, WITHDRAWAL, REBOOKING))
    drivers = attribute(before, after, model, opening=opening, correction=restates, overlay=kind == OVERLAY)
    warnings = warnings_begun(before, after, model)
    warnings = warnings.replacing(begun=warnings.begun * ((kind != WITHDRAWAL) & (kind != REBOOKING)))
    return Movements.of(_change(before, after, kind, opening), subject, drivers, warnings)


def net_flows(
    opened: Months, basis: Months, closed: Months, booked: Ints, posting: Posting, model: Model
) -> tuple[Flows, Flags]:
    """Each account's one movement of a month, as if only its final data had been sent; and whether it has one.

    It runs from the month end before as `opened` was booked. What takes that to `basis` is a correction of earlier
    months, and what takes that to `closed` is the month's own.
    """
    own, nothing = closed.period == booked, np.zeros(len(closed), np.bool_)
    basis = _where(own, basis, closed)
    first = _where(basis.period == NEVER, closed, basis)
    stage = stage_brought_in(posting, first)
    opening, goes_live = ((each.period == NEVER) & (first.period != NEVER) & (stage > 0) for each in (opened, basis))
    opened = _as_brought_in(opened, opening, first, stage, posting.brought_in)
    basis = _where(opening & goes_live, opened, basis)
    closed = closed.replacing(booked=booked, booked_in_default=(opened.stage == 3).astype(np.int64))

    corrected = attribute(opened, basis, model, opening=nothing, correction=~nothing, overlay=nothing)
    moved = attribute(basis, closed, model, opening=opening & goes_live, correction=nothing, overlay=nothing)
    drivers = Drivers(**{name: values + getattr(moved, name) for name, values in corrected.table().items()})
    kind = np.select([~own, closed.carried], [CORRECTION, REVALUATION], EVENT)
    happened = own & ~closed.carried | opening | stands_apart(opened, closed)
    return Flows.of(_change(opened, closed, kind, opening), drivers), happened


def stands_apart(one: Months, other: Months) -> Flags:
    """Whether the ledger or the totals would tell two rows of an account apart."""
    amounts = (
        "stage",
        "ecl",
        "el",
        "ecl_undrawn",
        "override_effect",
        "written_off",
        "recovered",
        "allowance_unwound",
        "modified",
    )
    apart = np.any([getattr(one, name) != getattr(other, name) for name in amounts], axis=0)
    on_book: tuple[str, ...] = ("segment", "pack", "is_poci", "balance", "exposure", "lgd_used", "limit", "repayment")
    on_book += ("entity", "cost_centre", "undrawn")
    return apart | (one.stage > 0) & np.any([getattr(one, name) != getattr(other, name) for name in on_book], axis=0)


def stage_brought_in(posting: Posting, first: Events) -> Ints:
    """Calculation 1 kept it only in the account's first month."""
    return np.where(posting.brought_in_stage > 0, posting.brought_in_stage, first.opening_stage)


def _change(before: Months, after: Months, kind: Ints, opening: Flags) -> Change:
    new = before.stage == 0
    return Change(
        booking_period=after.booked,
        kind=texts_of(KINDS).take(kind),
        currency=after.currency,
        segment_from=np.where(new, after.segment, before.segment),
        segment=after.segment,
        entity_from=_came_from("entity", before, after),
        entity=after.entity,
        cost_centre_from=_came_from("cost_centre", before, after),
        cost_centre=after.cost_centre,
        stage_from=before.stage,
        stage_to=after.stage,
        poci_from=np.where(new, after.is_poci, before.is_poci),
        poci=after.is_poci,
        pack_from=np.where(new, after.pack, before.pack),
        pack_hash=after.pack,
        opening=opening,
        reasons=after.reasons,
        count=np.ones(len(after), np.int64),
        gross_open=gross_carrying_amount(before),
        gross_close=gross_carrying_amount(after),
        ecl_open=before.ecl,
        ecl_close=after.ecl,
        undrawn_open=before.ecl_undrawn,
        undrawn_close=after.ecl_undrawn,
        override_open=before.override_effect,
        override_close=after.override_effect,
        el_open=before.el,
        el_close=after.el,
        variance_open=loss_variance(before),
        variance_close=loss_variance(after),
        write_off=after.written_off - before.written_off,
        recovery=after.recovered - before.recovered,
        modification=modified_between(before, after),
        new_default_loss=new_default_loss(before, after),
    )


def _came_from(name: str, before: Months, after: Months) -> Texts:
    own: Texts = getattr(after, name)
    if before.is_blank(name) and after.is_blank(name):
        return own
    return np.where(before.stage == 0, own, getattr(before, name))


def is_migration(movements: Change) -> Flags:
    return (movements.stage_from != movements.stage_to) & (movements.stage_from > 0) & (movements.stage_to > 0)


def migrations(movements: Movements) -> Table:
    """The columns of `output_schema.Migration`."""
    moved = movements.take(is_migration(movements))
    return moved.table() | {"ecl_change": moved.ecl_close - moved.ecl_open}


def _as_brought_in(months: Months, where: Flags, first: Months, stage: Ints, allowance: Ints) -> Months:
    """An account that goes live opens as its first month shows it, but in the stage and at the allowance held."""
    if not where.any():
        return months
    nothing = (
        "ecl_undrawn",
        "override_effect",
        "written_off",
        "recovered",
        "allowance_unwound",
        "modified",
        "warnings",
    )
    held = first.replacing(
        stage=stage,
        model_stage=stage,
        ecl=allowance,
        balance=np.maximum(first.balance, 0) + first.write_off - first.modification,
        **dict.fromkeys(nothing, np.zeros(len(first), np.int64)),
        **Posting.part_of(months).table(),
    )
    return _where(where, held, months)


def _where(flags: Flags, one: Months, other: Months) -> Months:
    if not flags.any() or flags.all():
        return one if flags.any() else other
    chosen = other.copy()
    chosen.put(flags, one.take(flags))
    return chosen
