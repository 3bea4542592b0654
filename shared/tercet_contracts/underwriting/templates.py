"""What a provider asks of its applicants."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from tercet_contracts.fields import AccountNumber, Input, Name, Output
from tercet_contracts.underwriting import questions
from tercet_contracts.underwriting.answers import Url

Need = Literal["required", "visible", "hidden"]

_MOST_FIELDS = 200
# Each is required whenever the other is.
_GOES_WITH = {
    "financials.avg_ticket_price_projection": "financials.volume_projection",
    "history.avg_ticket_price_history": "history.volume_history",
}


class TemplateSettings(Input):
    """Fields are named as `business.tax_id` or `owners.first_name`. One in no list is hidden."""

    name: Name
    required: list[Name] = Field(default_factory=list, max_length=_MOST_FIELDS)
    visible: list[Name] = Field(default_factory=list, max_length=_MOST_FIELDS)
    labels: dict[Name, Name] = Field(
        default_factory=dict, description="Your words for any field. A custom one needs them."
    )
    agreement_url: Url | None = None
    require_gst_number: StrictBool = Field(default=True, description="Of one that is exempt.")
    require_shipping_details: StrictBool = Field(default=True, description="Of one that ships.")
    require_domain_validation: StrictBool = Field(
        default=False, description="The applicant must put a file on its site."
    )

    @model_validator(mode="after")
    def _names_real_fields(self) -> Self:
        asked = [*self.required, *self.visible]
        if unknown := {*asked, *self.labels}.difference(questions.every_key()):
            raise ValueError(f"There is no field {min(unknown)[:80]}")
        if both := set(self.required) & set(self.visible):
            raise ValueError(f"{min(both)} is both required and visible")
        if bare := [key for key in asked if ".custom_" in key and key not in self.labels]:
            raise ValueError(f"{bare[0]} needs a label")
        return self

    def need_of(self, key: str) -> Need:
        is_validated = key == "business.company_website_url" and self.require_domain_validation
        if is_validated or key in self.required or _GOES_WITH.get(key) in self.required:
            return "required"
        return "visible" if key in self.visible else "hidden"

    def label_of(self, key: str) -> str:
        return self.labels.get(key) or questions.label_of(key.partition(".")[2])


class NewTemplate(TemplateSettings):
    provider: AccountNumber | None = Field(default=None, description="Default: yours, or 1.")


class ValidationFile(Output):
    """To be put at the root of the applicant's site. A reviewer looks for it there."""

    name: str
    content: str


class Template(TemplateSettings, Output, extra="ignore"):
    id: int
    provider: int
    validation_file: ValidationFile | None = None
