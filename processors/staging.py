"""The staging rules. The first that applies decides, and every trigger that fired is named."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from processors.columns import Flags, Ints
from processors.delinquency import days_past_due, is_sticky
from processors.months import Months
from processors.policy import Staging
from processors.reasons import DEFAULT_TRIGGERS, SICR_TRIGGERS, Reason


@dataclass
class Decision:
    stage: Ints
    reasons: Ints
    probation: Ints
    was_forborne: Flags


def decide_stage(before: Months, month: Months, pd_increased: Flags, policy: Staging) -> Decision:
    days = days_past_due(month)
    triggers = named(
        (Reason.DEFAULT_DAYS, days >= policy.default_days),
        (Reason.UNLIKELY_TO_PAY, month.unlikely_to_pay),
        (Reason.WRITE_OFF, month.write_off > 0),
        # IFRS 9 5.5.11: more than 30 days, so day 30 is not a breach.
        (Reason.BACKSTOP, days > policy.backstop_days),
        (Reason.STICKY_ARREARS, is_sticky(month.arrears_window, policy.sicr_arrears, policy.stickiness)),
        (Reason.PD_INCREASE, pd_increased),
        (Reason.WATCHLIST, month.watchlist),
        (Reason.FORBORNE, month.forborne),
        (Reason.SICR_MODEL, above_cutoff(month, policy) & bool(policy.sicr_model and policy.sicr_model.moves_stage)),
    )
    was_forborne = before.was_forborne | month.forborne
    stage3_months, stage2_months = probation_months(was_forborne, policy)
    served = before.probation + 1

    # Rule 1: default.
    default = triggers & DEFAULT_TRIGGERS != 0

    # Rule 2: last month's defaults leave for stage 2 after enough clean months in a row.
    curing = ~default & (before.own_stage == 3)
    restructured = month.forborne & ~before.forborne & (policy.forbearance is not None)
    clean = (days <= policy.backstop_days) & ~restructured
    cured_default = curing & clean & (served >= stage3_months)

    # Rule 3: a significant increase in credit risk. A borrower's default counts as one, so that probation follows it.
    sicr = ~default & ~curing & ((triggers & SICR_TRIGGERS != 0) | month.borrower_default)

    # Rule 4: last month's stage 2 leaves for stage 1 after enough quiet months in a row.
    quiet = ~default & ~curing & ~sicr & (before.own_stage == 2)
    cured_sicr = quiet & (served >= stage2_months)

    # Rule 5: stage 1.
    in_stage3_probation = curing & ~cured_default
    in_stage2_probation = quiet & ~cured_sicr
    stage = np.select([default | in_stage3_probation, cured_default | sicr | in_stage2_probation], [3, 2], 1)

    outcome = named(
        (Reason.STAGE3_PROBATION, in_stage3_probation),
        (Reason.STAGE2_PROBATION, in_stage2_probation),
        (Reason.CURED, cured_default | cured_sicr),
    )
    probation = np.where(in_stage3_probation & clean | in_stage2_probation, served, 0)
    return Decision(stage, triggers | outcome, probation, was_forborne & (stage > 1))


def above_cutoff(month: Months, policy: Staging) -> Flags:
    return month.score > policy.sicr_model.cutoff if policy.sicr_model else np.zeros(len(month), np.bool_)


def probation_months(was_forborne: Flags, policy: Staging) -> tuple[Ints, Ints]:
    """The months to serve before leaving stage 3, and before leaving stage 2."""
    usual = policy.stage3_probation, policy.stage2_probation
    longer = (policy.forbearance.cure_months, policy.forbearance.probation_months) if policy.forbearance else usual
    return np.where(was_forborne, longer[0], usual[0]), np.where(was_forborne, longer[1], usual[1])


def named(*findings: tuple[IntFlag, Flags]) -> Ints:
    """The reasons or warnings that hold, as bits."""
    bits = np.zeros(len(findings[0][1]), np.int64)
    for reason, holds in findings:
        bits |= holds * int(reason)
    return bits
