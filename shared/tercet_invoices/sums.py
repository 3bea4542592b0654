"""The arithmetic of an invoice, and the checks that it holds. There is no tolerance."""

from collections.abc import Iterator
from decimal import Decimal

from tercet_contracts.invoices import Invoice, Line
from tercet_contracts.money import ZERO, is_whole, rounded, times
from tercet_invoices.rules import Fault


def line_total(line: Line, currency: str) -> Decimal | None:
    if line.quantity is None or line.unit_price is None:
        return None
    return rounded(times(line.quantity, line.unit_price) - (line.discount or ZERO), currency)


def tax_of(invoice: Invoice) -> Decimal | None:
    """The tax that the invoice states: in its header, or else on its lines."""
    if invoice.tax is not None:
        return invoice.tax
    on_lines = [line.tax for line in invoice.lines if line.tax is not None]
    return sum(on_lines, ZERO) if on_lines else None


def tax_is_possible(invoice: Invoice, amount: Decimal, currency: str) -> bool:
    tax = tax_of(invoice) or ZERO
    return is_whole(tax, currency) and 0 <= tax <= (0 if invoice.tax_exempt else amount)


def amount_due(invoice: Invoice) -> Decimal:
    tax = None if invoice.prices_include_tax else tax_of(invoice)
    added = [*(line.total for line in invoice.lines), tax, invoice.freight, invoice.duty]
    taken_off = [invoice.discount, invoice.prepaid]
    return sum(filter(None, added), ZERO) - sum(filter(None, taken_off), ZERO)


def check(invoice: Invoice, amount: Decimal, currency: str) -> Iterator[Fault]:
    if not tax_is_possible(invoice, amount, currency):
        yield "tax_impossible", "tax"
    for name in ("discount", "freight", "duty", "prepaid"):
        if code := _fault_in(getattr(invoice, name), currency):
            yield code, name
    if not invoice.lines:
        return

    for index, line in enumerate(invoice.lines):
        for name in ("discount", "tax", "total"):
            if code := _fault_in(getattr(line, name), currency):
                yield code, f"lines[{index}].{name}"
        if line.unit_price is not None and line.unit_price < 0:
            yield "negative_value", f"lines[{index}].unit_price"
        if line_total(line, currency) not in (None, line.total):
            yield "line_total_mismatch", f"lines[{index}].total"

    if sum((line.tax or ZERO for line in invoice.lines), ZERO) != (tax_of(invoice) or ZERO):
        yield "line_tax_mismatch", "tax"
    if amount_due(invoice) != amount:
        yield "amount_mismatch", "lines"
    if invoice.prices_include_tax and tax_of(invoice):
        yield "prices_include_tax", "prices_include_tax"
    if invoice.prepaid:
        yield "prepaid_amount", "prepaid"


def _fault_in(value: Decimal | None, currency: str) -> str | None:
    if not value:
        return None
    if value < 0:
        return "negative_value"
    return None if is_whole(value, currency) else "fraction_of_minor_unit"
