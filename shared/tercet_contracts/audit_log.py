"""The record of every change to an account, a terminal, credentials or a user."""

from datetime import datetime
from typing import Any

from pydantic import Field

from tercet_contracts.fields import Name, Output, Paging


class FieldChange(Output):
    field: str = Field(description="Its path, as `payouts.two_step`.")
    before: Any
    after: Any


class AuditEntry(Output):
    number: int
    at: datetime
    by: str = Field(description="`user:` and a name, a merchant, `operator:` or `tercet:`.")
    action: str = Field(description="As `merchant.changed`. More values may be added.")
    subject: str = Field(description="A merchant, `platform:101` and its like, or a user.")
    changes: list[FieldChange]


class AuditQuery(Paging):
    subject: Name | None = None
