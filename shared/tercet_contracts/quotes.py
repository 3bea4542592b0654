"""Quotes of convenience fees, to show the cardholder before the payment."""

from datetime import datetime

from pydantic import Field

from tercet_contracts.card_numbers import Brand
from tercet_contracts.fields import Amount, Input, Money, Name, Output
from tercet_contracts.terminals import CardKind, TerminalId


class QuoteTerms(Input):
    reference: Name = Field(description="A payment names the quote by this.")
    terminal: TerminalId
    amount: Amount
    brand: Brand | None = Field(default=None, description="If the card is not yet known.")
    kind: CardKind | None = None


class Quote(Output):
    reference: str
    terminal: str
    currency: str
    amount: Money
    fee: Money
    total: Money
    expires_at: datetime
