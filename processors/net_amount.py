"""Where the net amount of a defaulted account is expected to come from (Reitgruber, section 7)."""

import json
from math import prod

import numpy as np

from processors.columns import Floats, Table, map_texts
from processors.model import Model
from processors.money import round_money
from processors.months import Months

GUARANTOR_PD = "guarantor_pd"


def split_net_amount(months: Months, model: Model) -> Table:
    """Exposure less EL in four parts.

    EL = PD * unsecured LGD * (exposure - collateral), where PD is the guarantor's, or 1 without one. So the paper's
    guarantee part, (1 - PD) * unsecured LGD * (exposure - collateral), is EL * (1 - PD) / PD.
    """
    net = months.exposure - months.el
    impaired = net * (months.stage == 3)
    collateral = np.minimum(round_money(np.maximum(months.collateral_value, 0) * _kept_share(months, model)), impaired)
    pd = map_texts(months.features, _guarantor_pd, np.float64)
    unsecured = impaired - collateral
    guarantee = round_money(np.minimum(months.el * (1.0 - pd) / pd, unsecured))
    return {
        "collateral": collateral,
        "unsecured": unsecured - guarantee,
        "guarantee": guarantee,
        "cure": net - impaired,
    }


def _kept_share(months: Months, model: Model) -> Floats:
    """What the haircuts leave. Collateral counts only where it is part of the segment's LGD method."""
    kept = np.zeros(len(months))
    for pack, rows in model.by_pack(months.pack):
        policies = {name: segment.collateral for name, segment in pack.segments.items()}
        shares = {name: prod(1 - cut for cut in each.haircuts) if each else 0.0 for name, each in policies.items()}
        kept[rows] = map_texts(months.segment[rows], shares.__getitem__, np.float64)
    return kept


def _guarantor_pd(features: str) -> float:
    pd = json.loads(features).get(GUARANTOR_PD) if GUARANTOR_PD in features else None
    return max(pd, 1e-12) if isinstance(pd, int | float) and 0 <= pd <= 1 else 1.0
