"""The base of every table in the files that users write."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Part of a file that users write. Stored packs leave defaults out, so a default never changes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
