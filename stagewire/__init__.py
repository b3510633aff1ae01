"""IFRS 9 staging, expected credit loss and journal entries. Only the names exported here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from processors.errors import StagewireError
    from stagewire.api import Result, run

__all__ = ["Result", "StagewireError", "run"]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line starts without the numerical libraries.
    if name not in __all__:
        raise AttributeError(f"module 'stagewire' has no attribute {name!r}")
    return getattr(import_module("processors.errors" if name == "StagewireError" else "stagewire.api"), name)
