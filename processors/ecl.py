"""Expected credit loss, and the regulatory expected loss, before rounding.

ECL = sum over t = 1..M of S(t-1) * h(t) * LGD * EAD(t) * v^t     M = min(n, 12) in stage 1, n in stage 2
ECL = LGD * exposure                                              in stage 3
"""

import numpy as np

from processors.columns import Floats, Ints
from processors.event import ANNUITY, LINEAR
from processors.portable import compiled
from processors.term_structure import Curves, measure_pd, monthly_discount, monthly_hazard
from processors.terms import Terms


def expected_credit_loss(terms: Terms, curves: Curves, stage: Ints) -> Floats:
    horizon = np.select([stage == 1, stage == 2], [np.minimum(terms.remaining_term, 12), terms.remaining_term], 0)
    defaulting = _defaulting_share(curves.pd_12m, terms.interest_rate, terms.remaining_term, terms.repayment, horizon)
    return np.where(stage == 3, 1.0, defaulting) * terms.lgd * terms.exposure


def expected_loss(terms: Terms, curves: Curves, stage: Ints) -> Floats:
    """EL: 12 months and undiscounted in stages 1 and 2 alike."""
    pd = np.select([stage == 3, stage > 0], [1.0, measure_pd(curves, terms, "12_month")], 0.0)
    return pd * terms.lgd * terms.exposure


@compiled
def _defaulting_share(pd_12m: Floats, interest_rate: Floats, term: Ints, repayment: Ints, horizon: Ints) -> Floats:
    """The discounted share of today's exposure that is expected to default within the horizon.

    The sum runs backwards from maturity. With k instalments left the balance is in proportion to
    1 + w + ... + w^(k-1), where w is the discount factor for an annuity, 1 for linear repayment and 0 otherwise.
    """
    shares = np.empty(len(pd_12m))
    for row in range(len(shares)):
        hazard, v = monthly_hazard(pd_12m[row]), monthly_discount(interest_rate[row])
        w = v if repayment[row] == ANNUITY else 1.0 if repayment[row] == LINEAR else 0.0
        balance, loss = _months_back(term[row] - horizon[row], 0.0, 0.0, w, 0.0, 0.0)
        balance, loss = _months_back(horizon[row], balance, loss, w, v * hazard, v * (1.0 - hazard))
        shares[row] = loss / balance
    return shares


@compiled
def _months_back(months: int, balance: float, loss: float, w: float, fails: float, lasts: float) -> tuple[float, float]:
    """Take these two lines `months` times, by doubling the stride, so that 30 years need nine rounds:

    balance = w * balance + 1
    loss = fails * balance + lasts * loss
    """
    instalments, loss_per_balance, new_loss = 1.0, fails * w, fails
    while months:
        if months & 1:
            balance, loss = w * balance + instalments, lasts * loss + loss_per_balance * balance + new_loss
        new_loss += lasts * new_loss + loss_per_balance * instalments
        loss_per_balance *= lasts + w
        instalments += w * instalments
        w *= w
        lasts *= lasts
        months >>= 1
    return balance, loss
