"""The `[alerts]` section of a model pack."""

from typing import Annotated, Literal

from pydantic import Field

from processors.section import Section

AlertReason = Literal["near_stickiness", "score", "near_pd_threshold", "probation_relapse", "sicr_rate", "pl_dashboard"]


class Alerts(Section):
    """When to warn."""

    off: tuple[AlertReason, ...] = ()
    """The alerts that are not wanted."""
    pd_near: Annotated[float, Field(gt=0, lt=1)] = 0.75
    """How much of the way from the PD expected at origination to the threshold counts as near."""
