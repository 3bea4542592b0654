"""Bank accounts as the vault takes them, and as everyone else may see them."""

from typing import Literal

from pydantic import Field

from tercet_contracts.fields import Input, Name, Output

BankNetwork = Literal["ach", "eft"]


class BankAccount(Input):
    """An account in the clear. It travels only over HTTP, to and from the vault."""

    number: str = Field(pattern=r"^[A-Za-z0-9]{3,34}$", repr=False)
    routing_number: str = Field(pattern=r"^[A-Za-z0-9]{3,20}$", repr=False)
    name: Name | None = Field(default=None, repr=False)
    account_type: Literal["checking", "savings"] = "checking"
    holder: Literal["personal", "business"] = "business"


class StoredBankAccount(Output):
    token: str
    last4: str
    fingerprint: str = Field(description="The same for the same account, within one owner.")
    network: BankNetwork | None = Field(description="Null if no bank file can reach it.")
