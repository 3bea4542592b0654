"""From an application to an active sub-account."""

from datetime import date

from pydantic import Field

from tercet_contracts.reporting.base import ReportQuery, Row


class SignUpQuery(ReportQuery):
    """Its days are in UTC."""


class SignUpRow(Row):
    day: date
    provider_number: int = Field(title="Provider")
    provider_name: str
    sign_ups: int = Field(title="Sign-ups", description="Applications that were made that day.")
    under_validation: int = Field(description="At the day's end, as are the next two.")
    under_review: int
    pending_resubmission: int
    declined: int = Field(description="That day, as are the next two.")
    approved: int
    boarded: int = Field(description="Sub-accounts that were made, with an application or not.")
    active: int = Field(description="Of those made by then, the ones that now take payments.")
    disabled: int = Field(description="And those that now take neither cards nor bank payments.")
