"""The `[staging]` section of a model pack: when an account changes stage."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from processors.event import Share
from processors.pd_policy import PdTest
from processors.section import Section
from processors.sicr_model import SicrModel

MAX_STICKINESS = 15

MonthCount = Annotated[int, Field(ge=0, le=120)]


class Forbearance(Section):
    cure_months: MonthCount = 12
    """Takes the place of `stage3_probation` for an account that was forborne."""
    probation_months: MonthCount = 24
    """Takes the place of `stage2_probation` for an account that was forborne."""


class Borrower(Section):
    materiality: Share = 0.0
    """The share of a borrower's exposure that must be in default for the default to spread."""


class Staging(Section):
    sicr_arrears: Annotated[int, Field(ge=1, le=15)] = 1
    stickiness: Annotated[int, Field(ge=1, le=MAX_STICKINESS)] = 2
    backstop_days: Annotated[int, Field(ge=0)] = 30
    default_days: Annotated[int, Field(ge=1)] = 90
    pd_ratio: Annotated[float, Field(ge=1)] = 3.0
    stage2_probation: MonthCount = 3
    stage3_probation: MonthCount = 3
    pd_test: PdTest = PdTest()
    sicr_model: SicrModel | None = None
    forbearance: Forbearance | None = None
    borrower: Borrower | None = None

    @model_validator(mode="after")
    def _backstop_comes_first(self) -> Self:
        if self.backstop_days >= self.default_days:
            raise ValueError(f"backstop_days ({self.backstop_days}) must be below default_days ({self.default_days})")
        return self
