"""The inputs of a valuation: what the event reported, with its segment's values in the gaps."""

from dataclasses import dataclass
from math import nan, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.columns import ABSENT, Floats, Ints, Texts, map_texts
from processors.event import REPAYMENTS, REVOLVING
from processors.events import Events
from processors.pack import Pack, Segment


@dataclass
class Terms:
    exposure: Floats  # in minor units, unrounded
    undrawn_exposure: Floats
    interest_rate: Floats
    remaining_term: Ints  # at least 1
    repayment: Ints
    pd_12m: Floats
    lgd: Floats


def resolve_terms(events: Events, pack: Pack) -> Terms:
    segments = list(pack.segments.values())
    index = map_texts(events.segment, list(pack.segments).index)

    def default(name: str) -> NDArray[Any]:
        return np.array([getattr(segment, name) for segment in segments])[index]

    usual_repayment = np.array([REPAYMENTS.index(segment.repayment) for segment in segments])[index]
    repayment = np.where(events.repayment == ABSENT, usual_repayment, events.repayment)
    term = np.where(events.remaining_term == ABSENT, default("remaining_term"), events.remaining_term)
    drawn = np.maximum(events.balance, 0)
    undrawn = np.where(repayment == REVOLVING, np.maximum(events.limit - drawn, 0), 0) * default("ccf")
    exposure = drawn + undrawn
    segment_lgd = _after_collateral(default("lgd"), exposure, events.collateral_value, segments, index)
    return Terms(
        exposure=exposure,
        undrawn_exposure=undrawn,
        interest_rate=first_known(events.interest_rate, default("interest_rate")),
        remaining_term=np.maximum(term, 1),
        repayment=repayment,
        pd_12m=first_known(events.pd_12m, rating_pd(events.rating, pack), default("pd_12m")),
        lgd=first_known(events.lgd, segment_lgd),
    )


def first_known(values: Floats, *fallbacks: Floats) -> Floats:
    for fallback in fallbacks:
        values = np.where(np.isnan(values), fallback, values)
    return values


def rating_pd(ratings: Texts, pack: Pack) -> Floats:
    if not pack.ratings:
        return np.full(len(ratings), nan)
    return map_texts(ratings, lambda grade: pack.ratings.get(grade, nan), np.float64)


def _after_collateral(lgd: Floats, exposure: Floats, collateral: Ints, segments: list[Segment], index: Ints) -> Floats:
    policies = [segment.collateral for segment in segments]
    if not any(policies):
        return lgd
    kept = np.array([prod(1 - haircut for haircut in policy.haircuts) if policy else 0.0 for policy in policies])
    floor = np.array([policy.lgd_floor if policy else 0.0 for policy in policies])
    uncovered = np.maximum(exposure - np.maximum(collateral, 0) * kept[index], 0)
    share = np.divide(uncovered, exposure, out=np.ones_like(exposure), where=exposure > 0)
    return np.maximum(lgd * share, floor[index])
