"""What only the vault knows: the stored cards, and their holders' names."""

from datetime import datetime

from pydantic import AwareDatetime, Field

from tercet_contracts.fields import Name, Output, Page
from tercet_contracts.internal.calls import Call, Many
from tercet_contracts.reporting.base import ReportQuery, Row, any_of


class TokenFilters(ReportQuery):
    """Its days are those on which the tokens were made, in UTC."""

    from_time: AwareDatetime | None = None
    to_time: AwareDatetime | None = Field(default=None, description="It is included.")
    token: Name | None = None
    brand: list[Name] = any_of("As `visa`.")
    debit: bool | None = Field(default=None, description="Whether it is known as a debit card.")
    bin: str | None = Field(default=None, pattern=r"^[0-9]{6}$")
    last4: str | None = Field(default=None, pattern=r"^[0-9]{4}$")
    holder: Name | None = Field(default=None, description="The whole name, in any letter case.")


class TokenRow(Row):
    created_at: datetime
    account: str
    token: str
    brand: str
    product: str | None
    debit: bool | None
    bin: str | None
    last4: str
    exp_month: int
    exp_year: int
    holder: str | None
    customer: str | None
    reference: str | None
    active: bool


class TokensWanted(Output):
    accounts: list[str] | None  # None is all that there are
    query: TokenFilters
    size: int


class Held(Output):
    merchant: str
    token: str


class HolderWanted(Output):
    accounts: list[str] | None
    name: str


LIST_CARDS = Call("vault", "list-cards", TokensWanted, Page[TokenRow], timeout_seconds=25)
NAME_HOLDERS = Call("vault", "name-holders", Many[Held], Many[str | None])
FIND_HOLDER = Call("vault", "find-holder", HolderWanted, Many[Held])
