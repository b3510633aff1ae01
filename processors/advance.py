"""One month of an account's life: from the month before and this month's inputs to its stage and valuation."""

import numpy as np

from processors.adjustments import in_force
from processors.behaviour import remember_behaviour
from processors.columns import Flags, Ints
from processors.defaults import follow_defaults, monthly_rate
from processors.delinquency import payments_in_arrears, push_month
from processors.early_warning import stage_at_stake, standing_warnings
from processors.ecl import expected_credit_loss, expected_loss
from processors.events import Events
from processors.model import Model
from processors.money import round_money
from processors.months import Months
from processors.origination import remember_origination
from processors.pack import Pack
from processors.pd_test import compare_pd
from processors.periods import NEVER
from processors.reasons import Reason
from processors.scoring import score
from processors.sicr_inputs import SicrInputs
from processors.staging import decide_stage, named
from processors.term_structure import Curves, current_curves
from processors.terms import Terms, resolve_terms

_EVENT_COLUMNS = [name for name, _, _ in Events.columns()]
_INPUT_COLUMNS = [*_EVENT_COLUMNS, "carried", "borrower_default", "superseded"]
_NOT_CARRIED = {"period", "revision", "write_off", "recovery", "opening_stage", "opening_allowance"}


def advance(before: Months, inputs: Months, model: Model) -> Months:
    """Calculate each row of the inputs from the same row of `before`, which is blank for a first month."""
    given = vars(inputs)
    month = Months.blank(len(inputs), **{name: given[name] for name in _INPUT_COLUMNS if name in given})
    month.pack = model.hashes_at(month.period)
    if month.carried.any():
        for name in set(_EVENT_COLUMNS) - _NOT_CARRIED:
            setattr(month, name, np.where(month.carried, getattr(before, name), getattr(month, name)))
    for pack, rows in model.by_pack(month.pack):
        if isinstance(rows, slice):
            _calculate(before, month, pack, model)
        else:
            part = month.take(rows)
            _calculate(before.take(rows), part, pack, model)
            month.put(rows, part)
    return month


def allowance_at(months: Months, stage: Ints, pack: Pack) -> Ints:
    """What the allowance of these months would be in another stage or under another pack."""
    terms = resolve_terms(months, pack)
    return _allowance(months, terms, current_curves(months, terms, pack), stage)


def _calculate(before: Months, month: Months, pack: Pack, model: Model) -> None:
    first = before.period == NEVER
    new = before.stage == 0
    closed = month.closed | new & ~first & ((month.recovery > 0) | month.carried)
    terms = resolve_terms(month, pack)
    remember_origination(before, month, new, terms, pack, month.pack)
    month.is_poci = np.where(new, month.poci & pack.ledger.poci, before.is_poci)
    curves = current_curves(month, terms, pack)
    pd = compare_pd(month, terms, curves, pack, model)

    window = push_month(before.arrears_window, payments_in_arrears(month))
    # A month without a report counts toward no window or probation, and resets none.
    month.arrears_window = np.where(month.carried, before.arrears_window, window) * ~closed
    remember_behaviour(before, month, new)
    if sicr := pack.staging.sicr_model:
        inputs = SicrInputs(month, terms, pd, (each.name for each in sicr.inputs), sicr.macro)
        month.score = np.where(month.carried, before.score, score(sicr, inputs, len(month)))

    _stage(before, month, first, closed, pd.holds, pack)
    month.stage = _overridden(month, model)
    month.reasons |= named((Reason.OVERRIDE, month.stage != month.model_stage))
    month.opened = (month.stage > 0).astype(np.int64) - (before.stage > 0)

    _value(before, month, terms, curves)
    month.warnings = standing_warnings(before, month, terms, curves, pd, pack)
    _value_warnings(month, pack)
    follow_defaults(before, month, terms, pack)
    month.written_off = before.written_off + month.write_off
    month.recovered = before.recovered + month.recovery
    month.unwound = before.unwound + (_unwinding(before, month, pack) if pack.ledger.net_interest else 0)


def _stage(before: Months, month: Months, first: Flags, closed: Flags, pd_increased: Flags, pack: Pack) -> None:
    own_stage = np.where(first, month.opening_stage, before.own_stage)
    before = Months.blank(len(before), **vars(before) | {"own_stage": own_stage})
    decision = decide_stage(before, month, pd_increased, pack.staging)
    kept_reasons = before.reasons & ~int(Reason.BORROWER_DEFAULT | Reason.OVERRIDE)
    kept_stage = np.maximum(before.own_stage, 2 * month.borrower_default)
    month.own_stage = np.where(month.carried, kept_stage, decision.stage) * ~closed
    month.probation = np.where(month.carried, before.probation, decision.probation) * ~closed
    month.was_forborne = np.where(month.carried, before.was_forborne, decision.was_forborne) & ~closed

    # IFRS 9 5.5.13: a POCI asset keeps a lifetime measure, so it never stands in stage 1.
    month.model_stage = np.maximum(month.own_stage, np.maximum(3 * month.borrower_default, 2 * month.is_poci)) * ~closed
    reasons = np.where(month.carried, kept_reasons, decision.reasons)
    reasons |= named((Reason.BORROWER_DEFAULT, month.borrower_default), (Reason.POCI, month.is_poci))
    month.reasons = np.where(closed, Reason.CLOSED | reasons & Reason.WRITE_OFF, reasons)
    # A SICR model is fitted on performing accounts, and says nothing of the others.
    unscored = closed | (month.model_stage == 3)
    month.score[unscored] = np.nan
    month.reasons[unscored] &= ~int(Reason.SICR_MODEL)


def _overridden(month: Months, model: Model) -> Ints:
    stage = month.model_stage.copy()
    if issued := model.overrides_by_account:
        for row, account in enumerate(month.account_id.tolist()):
            override = in_force(issued[account], int(month.period[row])) if account in issued else None
            if override and override.stage != "model" and stage[row]:
                stage[row] = max(override.stage, 2 * month.is_poci[row])
    return stage


def _value(before: Months, month: Months, terms: Terms, curves: Curves) -> None:
    month.poci_baseline = np.where(before.stage > 0, before.poci_baseline, 0)
    if (bought := month.is_poci & (month.opened == 1)).any():
        lifetime = round_money(expected_credit_loss(terms, curves, month.model_stage))
        held = np.where(before.period == NEVER, month.opening_allowance, 0)
        month.poci_baseline[bought] = (lifetime - held)[bought]

    month.exposure = round_money(terms.exposure) * (month.stage > 0)
    month.ecl = _allowance(month, terms, curves, month.stage)
    month.el = round_money(expected_loss(terms, curves, month.stage))
    if terms.undrawn_exposure.any():
        month.ecl_undrawn = round_money(month.ecl * terms.undrawn_exposure / np.maximum(terms.exposure, 1e-9))
    if (month.stage != month.model_stage).any():
        month.override_effect = month.ecl - _allowance(month, terms, curves, month.model_stage)


def _value_warnings(month: Months, pack: Pack) -> None:
    if len(rows := np.flatnonzero(month.warnings)):
        warned = month.take(rows)
        month.at_stake[rows] = np.abs(allowance_at(warned, stage_at_stake(warned), pack) - warned.ecl)


def _allowance(month: Months, terms: Terms, curves: Curves, stage: Ints) -> Ints:
    return round_money(expected_credit_loss(terms, curves, stage)) - month.poci_baseline * (stage > 0)


def _unwinding(before: Months, month: Months, pack: Pack) -> Ints:
    """IFRS 9 5.4.1(b): interest on the allowance of a credit-impaired loan is not income."""
    rows = np.flatnonzero((before.stage == 3) & ~before.is_poci)
    impaired, unwinding = before.take(rows), np.zeros(len(month), np.int64)
    rate = monthly_rate(resolve_terms(impaired, pack).interest_rate)
    months = month.period[rows] - impaired.period
    unwinding[rows] = round_money((impaired.ecl - impaired.ecl_undrawn) * rate) * months
    return unwinding
