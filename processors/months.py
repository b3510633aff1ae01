"""What is known of an account in a month: the event as reported, and what follows from it."""

from dataclasses import dataclass
from math import nan

from processors.columns import ABSENT, Columns, Flags, Floats, Ints, Texts, column
from processors.periods import NEVER


@dataclass
class Events(Columns):
    """The fields of `event.Event`. Money is in minor units, and periods are month numbers."""

    account_id: Texts = column(None, "")
    period: Ints = column(1, NEVER)
    revision: Ints = column(2, 0)
    balance: Ints = column(3, 0)
    days_past_due: Ints = column(4, ABSENT)
    payments_in_arrears: Ints = column(5, ABSENT)
    borrower_id: Texts = column(6, "")
    segment: Texts = column(7, "default")
    currency: Texts = column(8, "")
    interest_rate: Floats = column(9, nan)
    remaining_term: Ints = column(10, ABSENT)
    repayment: Ints = column(11, ABSENT)
    limit: Ints = column(12, ABSENT)
    pd_12m: Floats = column(13, nan)
    rating: Texts = column(14, "")
    lgd: Floats = column(15, nan)
    collateral_value: Ints = column(16, ABSENT)
    origination_period: Ints = column(17, ABSENT)
    origination_pd_12m: Floats = column(18, nan)
    origination_rating: Texts = column(19, "")
    opening_stage: Ints = column(20, 0)
    opening_allowance: Ints = column(21, 0)
    write_off: Ints = column(22, 0)
    recovery: Ints = column(23, 0)
    arrears: Ints = column(24, ABSENT)
    closed: Flags = column(25, False)
    unlikely_to_pay: Flags = column(26, False)
    forborne: Flags = column(27, False)
    watchlist: Flags = column(28, False)
    poci: Flags = column(29, False)
    features: Texts = column(30, "")  # a JSON object


@dataclass
class Months(Events):
    """A month follows from its own inputs and the month before, and from nothing older."""

    # Inputs that come from outside the event.
    carried: Flags = column(50, False)  # not reported: the month before, restaged because of the borrower
    borrower_default: Flags = column(51, False)
    superseded: Texts = column(52, "")  # fingerprints of the revisions that this one replaced

    # The stage. The borrower's default goes on top of the account's own rules, and an override on top of both.
    pack: Texts = column(53, "")
    own_stage: Ints = column(54, 0)
    model_stage: Ints = column(55, 0)
    stage: Ints = column(56, 0)
    reasons: Ints = column(57, 0)
    arrears_window: Ints = column(58, 0)
    probation: Ints = column(59, 0)  # months served
    was_forborne: Flags = column(60, False)  # since the account last left stage 1
    opened: Ints = column(61, 0)  # 1 in the month it comes onto the book, -1 in the month it leaves

    # What the first event showed of the origination.
    first_period: Ints = column(62, NEVER)
    first_pd: Floats = column(63, nan)
    first_rating: Texts = column(64, "")
    first_pack: Texts = column(65, "")
    is_poci: Flags = column(66, False)
    poci_baseline: Ints = column(67, 0)

    # The valuation.
    exposure: Ints = column(68, 0)
    ecl: Ints = column(69, 0)
    ecl_undrawn: Ints = column(70, 0)  # the part of the ECL that is on the undrawn limit
    override_effect: Ints = column(71, 0)  # the part of the ECL that an override added
    el: Ints = column(72, 0)

    # Sums over the account's life, so that a correction posts a difference.
    written_off: Ints = column(73, 0)
    recovered: Ints = column(74, 0)
    unwound: Ints = column(75, 0)

    # What was posted. These hold on the account's latest month only.
    sequence: Ints = column(76, 0)
    booked: Ints = column(77, NEVER)
    brought_in: Ints = column(78, 0)  # the opening allowance


@dataclass
class States:
    """Some months of some accounts: each account's rows stand together, newest first."""

    months: Months
    counts: Ints  # rows per account; 0 for one never seen, or in a result for one unchanged
