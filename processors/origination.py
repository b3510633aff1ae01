"""What an account's first event showed of its origination, carried from month to month."""

from dataclasses import dataclass
from math import nan

import numpy as np

from processors.columns import ABSENT, Flags, Floats, Ints, Texts, column
from processors.events import Events
from processors.pack import Pack
from processors.periods import NEVER
from processors.terms import Terms, first_known, rating_pd


@dataclass
class Origination(Events):
    first_period: Ints = column(62, NEVER)
    first_pd: Floats = column(63, nan)
    first_rating: Texts = column(64, "")
    first_pack: Texts = column(65, "")


def remember_origination(
    before: Origination, month: Origination, new: Flags, terms: Terms, pack: Pack, pack_hash: Texts
) -> None:
    period = np.where(month.origination_period == ABSENT, month.period, month.origination_period)
    pd = first_known(month.origination_pd_12m, rating_pd(month.origination_rating, pack), terms.pd_12m)
    month.first_period = np.where(new, period, before.first_period)
    month.first_pd = np.where(new, pd, before.first_pd)
    month.first_pack = np.where(new, pack_hash, before.first_pack)
    month.first_rating = before.first_rating.copy()
    stated = month.origination_rating[new]
    month.first_rating[new] = np.where(stated == "", month.rating[new], stated)
