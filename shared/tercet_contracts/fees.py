"""Fees that a caller puts on one transaction, and the accounts between which they move."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field, StrictBool, StringConstraints

from tercet_contracts.fields import Input, Money, Name, NotNegative, Output, Percentage

OPERATOR = "operator:"
# Two payees that are no accounts: the payer's own reserve, and a cost that is passed on.
RESERVE, OUTGOING = "reserve:", "outgoing:"
# A merchant's id, `platform:101`, `provider:1`, `agent:7`, or the operator.
Party = Annotated[
    str,
    StringConstraints(
        pattern=r"^([a-z0-9][a-z0-9-]{0,62}|(platform|provider|agent):[0-9]{1,9}|operator:)$"
    ),
]


class FeeOverride(Input):
    rule: Name = Field(description="The fee's name. An update with the same one replaces it.")
    percent: Percentage = Decimal(0)
    fixed: NotNegative = Decimal(0)
    base: NotNegative | None = Field(default=None, description="Default: the operation's amount.")
    payer: Party | None = Field(default=None, description="Default: the merchant.")
    payee: Party = OPERATOR
    reversible: StrictBool = Field(default=False, description="A void or refund gives it back.")


class FeeLine(Output):
    """Money that moves from one account to another. A negative amount gives a fee back."""

    rule: str
    payer: str
    payee: str
    amount: Money
