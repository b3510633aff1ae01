"""How likely a default is in each coming month: as seen now, and as expected at origination."""

from dataclasses import dataclass

import numpy as np

from processors.columns import Floats, Ints
from processors.model import Model
from processors.months import Months
from processors.pack import Pack
from processors.portable import compiled, expm1, log1p
from processors.terms import Terms, first_known, rating_pd


@dataclass
class Curves:
    """A flat term structure for each account."""

    pd_12m: Floats


def current_curves(month: Months, terms: Terms, pack: Pack) -> Curves:
    return Curves(terms.pd_12m)


def expected_curves(month: Months, terms: Terms, model: Model) -> Curves:
    """Grades are read in the pack of the first event, so that a later pack cannot rewrite the expectation."""
    rated = np.full(len(month), np.nan)
    if any(pack.ratings for pack in model.packs.values()):
        for pack, rows in model.by_pack(month.first_pack):
            rated[rows] = rating_pd(month.origination_rating[rows], pack)
    return Curves(first_known(month.origination_pd_12m, rated, month.first_pd))


def measure_pd(curves: Curves, terms: Terms, measure: str) -> Floats:
    """The PD as one number: `annualised`, `lifetime`, `discounted` or `12_month`."""
    if measure in ("annualised", "12_month"):
        return curves.pd_12m
    rate = terms.interest_rate if measure == "discounted" else np.zeros_like(terms.interest_rate)
    return _cumulative_pd(curves.pd_12m, rate, terms.remaining_term)


@compiled
def monthly_hazard(pd_12m: float) -> float:
    return -expm1(log1p(-pd_12m) / 12.0)


@compiled
def monthly_discount(interest_rate: float) -> float:
    return 1.0 + expm1(-log1p(interest_rate) / 12.0)


@compiled
def _cumulative_pd(pd_12m: Floats, interest_rate: Floats, months: Ints) -> Floats:
    result = np.zeros(len(pd_12m))
    for row in range(len(result)):
        hazard, discount = monthly_hazard(pd_12m[row]), monthly_discount(interest_rate[row])
        for _ in range(months[row]):
            result[row] = discount * (hazard + (1.0 - hazard) * result[row])
    return result
