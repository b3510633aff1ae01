"""An alert for each warning that a movement begins."""

import numpy as np

from processors.columns import Floats, Ints, Table, select
from processors.early_warning import EarlyWarning, warning_names
from processors.model import Model
from processors.months import Months
from processors.pack import Pack
from processors.pd_test import compare_pd
from processors.periods import format_period
from processors.staging import probation_months
from processors.term_structure import current_curves
from processors.terms import resolve_terms

_WARNINGS = np.array(list(EarlyWarning), np.int64)
_REASONS = np.array([warning_names(each)[0] for each in EarlyWarning], object)


def warnings_begun(before: Months, after: Months, model: Model) -> Table:
    """Columns for the movements between two latest months of each account.

    So a correction alerts to a warning that stands now and did not before, and never to one that has passed.
    """
    begun = after.warnings & ~before.warnings
    rows = np.flatnonzero(begun)
    measures = np.zeros((len(begun), len(_WARNINGS), 2))
    for pack, part in model.by_pack(after.pack[rows]):
        measures[rows[part]] = _measures(after.take(rows[part]), before.probation[rows[part]], pack, model)
    return {"begun": begun, "measures": measures, "at_stake": after.at_stake, "latest_period": after.period}


def account_alerts(movements: Table) -> Table:
    """The columns of `records.Alert`, in the order of the movements."""
    rows = np.flatnonzero(movements["begun"])
    source, which = np.nonzero(movements["begun"][rows, None] & _WARNINGS)
    moved, reason = select(movements, rows[source]), _REASONS[which]
    value, threshold = moved["measures"][np.arange(len(which)), which].T
    months = {period: format_period(period) for period in np.unique(moved["latest_period"]).tolist()}
    parts = (each.tolist() for each in (moved["latest_period"], moved["account_id"], moved["sequence"], reason))
    ids = [f"{months[at]}/account/{account}/{number}/{why}" for at, account, number, why in zip(*parts, strict=True)]
    return {
        "alert_id": np.array(ids, object),
        **{name: moved[name] for name in ("account_id", "segment", "currency", "pack_hash")},
        "period": moved["latest_period"],
        "reason": reason,
        "stage": moved["stage_to"],
        "allowance": moved["ecl_close"],
        "allowance_at_stake": moved["at_stake"],
        "value": value,
        "threshold": threshold,
    }


def _measures(month: Months, served: Ints, pack: Pack, model: Model) -> Floats:
    """By row and warning: what was measured, and what that is held against."""
    policy = pack.staging
    to_serve = np.where(month.stage == 3, *probation_months(month.was_forborne, policy))
    measures = np.full((len(month), len(_WARNINGS), 2), np.nan)

    def note(warning: EarlyWarning, value: Floats | Ints | float, threshold: Floats | Ints | float) -> None:
        at = list(EarlyWarning).index(warning)
        measures[:, at, 0], measures[:, at, 1] = value, threshold

    note(EarlyWarning.NEAR_STICKINESS, policy.stickiness - 1, policy.stickiness)
    note(EarlyWarning.PROBATION_RELAPSE, served, to_serve)
    if policy.sicr_model:
        note(EarlyWarning.SCORE, month.score, policy.sicr_model.cutoff)
    if (month.warnings & EarlyWarning.NEAR_PD_THRESHOLD).any():
        terms = resolve_terms(month, pack)
        pd = compare_pd(month, terms, current_curves(month, terms, pack), pack, model)
        note(EarlyWarning.NEAR_PD_THRESHOLD, pd.now, pd.trigger)
    return measures
