"""Checks that the fields which the networks ask for are there."""

from collections.abc import Iterator
from decimal import Decimal

from tercet_contracts.invoices import Invoice
from tercet_invoices.rules import Fault
from tercet_invoices.sums import tax_of

_VISA_LINES = 998
_MASTERCARD_TAX = (Decimal("0.001"), Decimal("0.30"))


def check(invoice: Invoice, amount: Decimal, reference: str | None) -> Iterator[Fault]:
    yield from _header(invoice, amount, reference)

    if not invoice.lines:
        yield "lines_missing", "lines"
    if len(invoice.lines) > _VISA_LINES:
        yield "too_many_lines", "lines"

    for index, line in enumerate(invoice.lines):
        for name in ("description", "sku", "commodity_code", "unit"):
            if _is_blank(getattr(line, name)):
                yield f"{name}_missing", f"lines[{index}].{name}"
        if line.quantity is None or line.quantity <= 0:
            yield "quantity_missing", f"lines[{index}].quantity"
        if line.unit_price is None:
            yield "unit_price_missing", f"lines[{index}].unit_price"
        elif line.unit_price == 0 or line.total == 0:
            yield "free_line", f"lines[{index}].unit_price"


def _header(invoice: Invoice, amount: Decimal, reference: str | None) -> Iterator[Fault]:
    tax = tax_of(invoice)
    least, most = (amount * part for part in _MASTERCARD_TAX)
    if tax is None and not invoice.tax_exempt:
        yield "tax_missing", "tax"
    elif not invoice.lines and not least <= (tax or 0) <= most:
        yield "tax_outside_range", "tax"

    if _is_blank(invoice.po_number):
        yield "customer_code_missing", "po_number"
        if _is_blank(reference):
            yield "order_reference_missing", "po_number"

    if invoice.freight or invoice.ship_to:
        for name, place in (("ship_from", invoice.ship_from), ("ship_to", invoice.ship_to)):
            if place is None or _is_blank(place.postal_code):
                yield "postal_code_missing", f"{name}.postal_code"


def _is_blank(text: str | None) -> bool:
    """Spaces and zeros are filler, which the networks count as nothing."""
    return not text or not text.strip(" \t\r\n0")
