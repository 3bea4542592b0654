"""The one invoice model, and what the engine says about an invoice.

The model is lenient on purpose: a poor invoice lowers the level but does not stop the payment.
"""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, StrictBool, StringConstraints

from tercet_contracts import limits
from tercet_contracts.fields import PRINTABLE, Input, Money, Number, Output, Quantity

Network = Literal["visa", "mastercard", "amex"]
Level = Literal[1, 2, 3]

Code = Annotated[str, StringConstraints(max_length=255, pattern=PRINTABLE)]
Description = Annotated[str, StringConstraints(max_length=2000)]


class Place(Input):
    postal_code: Code | None = None
    country: Code | None = None


class Line(Input):
    sku: Code | None = None
    description: Description | None = None
    commodity_code: Code | None = None
    quantity: Quantity | None = None
    unit: Code | None = None
    unit_price: Number | None = None
    discount: Number | None = None
    tax: Number | None = None
    total: Number | None = Field(default=None, description="quantity × unit_price − discount")


class Invoice(Input):
    po_number: Code | None = None
    order_date: date | None = None
    tax: Number | None = None
    tax_exempt: StrictBool = False
    prices_include_tax: StrictBool = False
    discount: Number | None = None
    freight: Number | None = None
    duty: Number | None = None
    prepaid: Number | None = None
    ship_from: Place | None = None
    ship_to: Place | None = None
    lines: list[Line] = Field(default_factory=list, max_length=limits.INVOICE_LINES)


class Finding(Output):
    code: str
    path: str
    message: str


class Repair(Output):
    code: str
    path: str
    before: str | None
    after: str | None


class Grade(Output):
    level: Level
    findings: list[Finding]


class Review(Output):
    """An invoice as submitted and as repaired, with its grade on each network."""

    submitted: Invoice
    invoice: Invoice
    repairs: list[Repair]
    networks: dict[Network, Grade]
    adds_up: bool


class Level3Facts(Output):
    level: Level = Field(description="How complete and consistent the data is.")
    sent: Level | None = Field(
        default=None, description="The level that the processor received; null until it has."
    )
    saving: Money | None = Field(default=None, description="Null where it is not known.")


class Level3Summary(Level3Facts):
    codes: list[str] = Field(description="The findings' codes, each once.")


class Level3(Level3Facts):
    findings: list[Finding]
    repairs: list[Repair]
    invoice: Invoice | None = Field(description="The invoice as repaired.")
