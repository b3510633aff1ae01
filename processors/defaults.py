"""When an account was in default, for reports that tell old defaults from new ones."""

from dataclasses import dataclass

import numpy as np

from processors.columns import Ints, column
from processors.events import Events
from processors.periods import NEVER


@dataclass
class DefaultHistory(Events):
    defaulted: Ints = column(120, NEVER)  # the month in which its last default began


def remember_defaults(before: DefaultHistory, month: DefaultHistory, stage_before: Ints, stage: Ints) -> None:
    month.defaulted = np.where((stage == 3) & (stage_before != 3), month.period, before.defaulted)
