"""Tokens that a merchant keeps and looks after: their names, dates and labels."""

from datetime import date, datetime
from typing import Annotated

from pydantic import Field, StrictBool, StringConstraints, ValidationInfo, field_validator

from tercet_contracts.banks import (
    AccountNumber,
    AccountType,
    BankAccount,
    Holder,
    RoutingNumber,
    StoredBankAccount,
)
from tercet_contracts.card_numbers import Brand
from tercet_contracts.cards import Card, CardNumber, Month, Product, StoredCard, Year
from tercet_contracts.fields import Input, Name
from tercet_contracts.problems import Refusal, refuse

_LETTERS = "A-Za-z0-9:@|+/_,.-"
TokenPattern = Annotated[
    str, StringConstraints(min_length=1, max_length=64, pattern=rf"^[{_LETTERS}]*\??[{_LETTERS}]*$")
]


class TokenFormat(Input):
    """How the `?` in a token's id is filled."""

    length: int = Field(default=16, ge=12, le=30, description="Of the whole id, at most.")
    brand: StrictBool = Field(default=False, description="End it with the brand's letter.")
    last4: StrictBool = Field(default=False, description="End it with the last four digits.")


class ExternalToken(Input):
    """A card that a processor keeps, as a Stripe payment method is."""

    processor: Name = Field(description="Its name in the merchant's list, as `stripe`.")
    token: Name = Field(description="The processor's own id for the card.")
    customer: Name | None = Field(default=None, description="And for its holder, if it needs one.")


class ExternalCard(ExternalToken):
    """With what the merchant knows of the card, which Tercet cannot check."""

    brand: Brand
    last4: str = Field(pattern=r"^[0-9]{4}$")
    exp_month: Month
    exp_year: Year
    product: Product | None = None


class TokenLabels(Input):
    customer: Name | None = Field(default=None, description="The merchant's id for the holder.")
    reference: Name | None = None
    starts_on: date | None = Field(default=None, description="The first day on which it pays.")
    ends_on: date | None = Field(default=None, description="The last.")


class TokenToSave(TokenLabels):
    bank_account: BankAccount | None = Field(default=None, description="In place of `card`.")
    external: ExternalCard | None = Field(default=None, description="Likewise.")
    card: Card | None = Field(default=None, validate_default=True)
    id: TokenPattern | None = Field(
        default=None, description="Your own id for it. A `?` in it is filled as `format` says."
    )
    format: TokenFormat = Field(default_factory=TokenFormat)
    single_use: StrictBool = Field(default=False, description="It serves one payment.")

    @field_validator("card")
    @classmethod
    def _is_one_thing(cls, card: Card | None, others: ValidationInfo) -> Card | None:
        is_read = {"bank_account", "external"} <= others.data.keys()  # or else has its own errors
        given = (card, others.data.get("bank_account"), others.data.get("external"))
        if is_read and given.count(None) != 2:
            raise ValueError("Give one of card, bank_account and external")
        return card


class CardChange(Input):
    number: CardNumber | None = Field(default=None, repr=False)
    exp_month: Month | None = None
    exp_year: Year | None = None
    name: Name | None = Field(default=None, repr=False)


class BankAccountChange(Input):
    routing_number: RoutingNumber | None = Field(default=None, repr=False)
    number: AccountNumber | None = Field(default=None, repr=False)
    name: Name | None = Field(default=None, repr=False)
    account_type: AccountType | None = None
    holder: Holder | None = None


class TokenChange(TokenLabels):
    """What is left out stays as it is. Null removes a label or a date."""

    card: CardChange | None = None
    bank_account: BankAccountChange | None = None
    active: StrictBool | None = None


class Token(StoredCard):
    active: bool = Field(default=True, description="False also once a single use is spent.")
    single_use: bool = False
    customer: str | None = None
    reference: str | None = None
    starts_on: date | None = None
    ends_on: date | None = None
    created_at: datetime | None = None
    bank_account: StoredBankAccount | None = Field(
        default=None, description="If it stands for one. It then has no brand and no expiry."
    )
    external: ExternalToken | None = Field(default=None, description="If a processor has the card.")

    def require_card(self) -> None:
        if self.bank_account:
            raise refuse("unknown_token", "The token is a bank account's, not a card's.", "token")

    def require_number(self) -> None:
        self.require_card()
        if self.external:
            raise refuse(
                "unknown_token", "The token's card is with a processor, not here.", "token"
            )

    def require_changeable(self) -> None:
        if self.bank_account and self.bank_account.token == self.token:
            raise refuse("invalid_request", "A bank account's own token never changes.", "token")

    def fault_on(self, day: date) -> Refusal | None:
        """Why it cannot pay on this day."""
        if not self.active:
            return refuse("token_inactive", "The token is not active.", "token")
        if self.starts_on and day < self.starts_on:
            return refuse("token_not_started", f"The token starts on {self.starts_on}.", "token")
        if self.ends_on and day > self.ends_on:
            return refuse("token_ended", f"The token ended on {self.ends_on}.", "token")
        return None
