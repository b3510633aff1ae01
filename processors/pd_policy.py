"""The `[staging.pd_test]` section of a model pack."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from processors.event import Name, Share
from processors.section import Section

Threshold = Annotated[float, Field(gt=0)]


class PdTest(Section):
    measure: Literal["annualised", "lifetime", "discounted", "12_month"] = "annualised"
    scaling: Literal["relative", "additive", "combined", "double_trigger"] = "relative"
    threshold: Threshold | None = None
    """The ratio, the rise, or the rise over the original. By default, what `pd_ratio` amounts to."""
    thresholds_by_grade: dict[Name, Threshold] = {}
    """Thresholds by origination rating."""
    minimum_pd: Share | None = None
    """The double trigger's level, which the PD must reach as well."""
    notches: Annotated[int, Field(ge=1)] | None = None
    """A downgrade of this many grades since origination holds the test too."""
    low_credit_risk_pd: Share | None = None
    """Accounts with a 12-month PD up to this are exempt from the test (IFRS 9 5.5.10)."""

    @model_validator(mode="after")
    def _has_its_thresholds(self) -> Self:
        if self.scaling == "additive" and self.threshold is None:
            raise ValueError("additive scaling needs a threshold, such as 0.02 for two percentage points")
        if (self.scaling == "double_trigger") != (self.minimum_pd is not None):
            raise ValueError('minimum_pd and scaling = "double_trigger" go together')
        return self
