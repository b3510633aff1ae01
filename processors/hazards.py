"""Monthly hazards under each scenario: what every form of term structure comes to.

An intensity is -log(1 - hazard). Tables have the axes curve, scenario and step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from processors.columns import Floats, Ints
from processors.loops import compiled
from processors.normal import intensity_table, look_up, probit
from processors.outlook import Shift
from processors.portable import expm1, log1p

NO_PREPAYMENT = np.zeros((0, 0, 0))
MOST_INTENSITY = 700.0


class Hazards(NamedTuple):
    default: Floats
    """Constant within a step. The last step holds for ever."""
    prepayment: Floats
    """In a month without a default. Shaped like `default`, or empty."""
    step: int
    curve: Ints
    """Each account's curve."""
    elapsed: Ints
    """How many months of its curve each account has behind it."""


Projection = Callable[[slice, Ints], Hazards]
"""The hazards of some of a group's accounts, for at least so many months each."""


def own_curves(default: Floats, step: int, prepayment: Floats = NO_PREPAYMENT) -> Hazards:
    return Hazards(default, prepayment, step, np.arange(len(default)), np.zeros(len(default), np.int64))


def by_month(table: Floats, hazards: Hazards, months: int) -> Floats:
    """One of the tables, with a curve for each account and a step for each month."""
    steps = np.minimum((hazards.elapsed[:, None] + np.arange(months)) // hazards.step, table.shape[2] - 1)
    return table[hazards.curve[:, None, None], np.arange(table.shape[1])[:, None], steps[:, None, :]]


def whole_years(months: Ints) -> Ints:
    return (months + 11) // 12 * 12


@compiled
def monthly_hazard(pd_12m: float) -> float:
    return -expm1(log1p(-pd_12m) / 12.0)


@compiled
def monthly_discount(interest_rate: float) -> float:
    return 1.0 + expm1(-log1p(interest_rate) / 12.0)


@compiled
def intensity(probability: float) -> float:
    return min(-log1p(-probability), MOST_INTENSITY)


def under_cycle(intensities: Floats, step: int, months: Ints, shift: Shift) -> Floats:
    """Hazards for so many months of each curve. The shift moves each year's PD, and its months in proportion."""
    return _under_cycle(intensities, step, months, shift.add, shift.scale, intensity_table())


@compiled
def _under_cycle(intensities: Floats, step: int, months: Ints, add: Floats, scale: Floats, table: Floats) -> Floats:
    hazards, per_year = np.zeros((len(intensities), len(add), intensities.shape[2])), 12 // step
    for curve in range(len(intensities)):
        for scenario in range(len(add)):
            given, last, hazard = min(scenario, intensities.shape[1] - 1), 0.0, 0.0
            for year in range((months[curve] + 11) // 12):
                if scenario > given and year >= add.shape[1] - 1:  # in the long run the scenarios agree
                    for each in range(year * per_year, (months[curve] + 11) // 12 * per_year):
                        hazards[curve, scenario, each] = hazards[curve, 0, each]
                    break
                at, factor = min(year, add.shape[1] - 1), 1.0
                if add[scenario, at] != 0.0 or scale[scenario, at] != 1.0:
                    total = 0.0
                    for each in range(year * per_year, (year + 1) * per_year):
                        total += intensities[curve, given, each] * step
                    if 0.0 < total < 30.0:
                        moved = (probit(-expm1(-total)) + add[scenario, at]) * scale[scenario, at]
                        factor = look_up(table, moved) / total
                for each in range(year * per_year, (year + 1) * per_year):
                    if intensities[curve, given, each] * factor != last:
                        last = intensities[curve, given, each] * factor
                        hazard = _hazard_of(last)
                    hazards[curve, scenario, each] = hazard
    return hazards


@compiled
def _hazard_of(rate: float) -> float:
    """1 - exp(-rate). For most months a short series is as exact."""
    if rate > 2.0**-6:
        return -expm1(-rate)
    tail = 1 / 24 - rate * (1 / 120 - rate * (1 / 720 - rate * (1 / 5040)))
    return rate * (1.0 - rate * (1 / 2 - rate * (1 / 6 - rate * tail)))
