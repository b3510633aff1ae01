"""Intervals joined into spells over which no input changes, as lifelines takes them."""

import numpy as np
import pandas as pd

from processors.columns import Flags, Floats, Ints
from stagewire.calibration.families.panel import Panel


def spells(panel: Panel, matrix: Floats, events: Flags, stop: Floats | Ints) -> pd.DataFrame:
    """Columns `start`, `stop`, `event`, and the inputs as x0, x1 and so on, each in its standard deviations."""
    changes = (np.diff(panel.account) != 0) | (np.diff(matrix, axis=0) != 0).any(axis=1)
    first, last = np.r_[True, changes], np.r_[changes, True]
    frame = pd.DataFrame(matrix[first] / matrix.std(axis=0)).add_prefix("x")
    return frame.assign(start=panel.start[first] * 1.0, stop=stop[last] * 1.0, event=events[last])
