"""The `calibrate` extra."""

from importlib.util import find_spec

from processors.errors import StagewireError


def require_calibrate() -> None:
    """Call before importing statsmodels or lifelines."""
    if not all(map(find_spec, ("statsmodels", "lifelines"))):
        raise StagewireError("fitting needs the calibrate extra; in Stagewire's folder, run pip install '.[calibrate]'")
