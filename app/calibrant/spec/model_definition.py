"""The definition of a registered model: a campaign whose targets may be chosen later."""

from pydantic import Field, field_validator

from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.targets import Target
from calibrant.spec.validation import Name


class ModelDefinition(CampaignSpec):
    """A model, with the defaults of the campaigns that use it."""

    targets: dict[Name, Target] = Field(
        default_factory=dict,
        description="The default targets. If there are none, each campaign gives its own.",
    )

    @field_validator("targets")
    @classmethod
    def _check_targets(cls, targets: dict[str, Target]) -> dict[str, Target]:
        return targets and CampaignSpec._check_targets(targets)

    def _check_best_fit(self, need: str) -> None:
        if self.targets:
            super()._check_best_fit(need)
