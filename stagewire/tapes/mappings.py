"""Mapping files, with the tables that they name."""

from pathlib import Path

from processors.errors import StagewireError
from processors.mapping import Mapping
from stagewire.packs import load_toml


def load_mapping(path: Path) -> Mapping:
    return load_toml(path, Mapping)


def load_topic_mapping(path: Path) -> Mapping:
    """A mapping that stands alone, as `translation.apply_mapping` needs it: with its joined tables inside it."""
    mapping = load_mapping(path)
    if mapping.join or (mapping.unfold and not mapping.unfold.periods):
        raise StagewireError(f"{path}: a topic takes neither a join nor a header with {{period}}")
    return mapping
