"""The arithmetic of an invoice, and the checks that it holds. There is no tolerance."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from tercet_contracts.invoices import Invoice, Line
from tercet_contracts.money import ZERO, is_whole, rounded, times
from tercet_invoices.terms import Fault


def total_of(amounts: Iterable[Decimal | None]) -> Decimal:
    return sum(filter(None, amounts), ZERO)


def exact_total(line: Line) -> Decimal | None:
    if line.quantity is None or line.unit_price is None:
        return None
    return times(line.quantity, line.unit_price) - (line.discount or ZERO)


def line_total(line: Line, currency: str) -> Decimal | None:
    exact = exact_total(line)
    return None if exact is None else rounded(exact, currency)


def signed(line: Line, amount: Decimal | None) -> Decimal:
    return -abs(amount or ZERO) if line.kind == "credit" else amount or ZERO


def tax_of(invoice: Invoice) -> Decimal | None:
    """The tax that the invoice states: in its header, or else on its lines."""
    if invoice.tax is not None:
        return invoice.tax
    on_lines = [signed(line, line.tax) for line in invoice.lines if line.tax is not None]
    return sum(on_lines, ZERO) if on_lines else None


def tax_is_possible(invoice: Invoice, amount: Decimal, currency: str) -> bool:
    tax = tax_of(invoice) or ZERO
    return is_whole(tax, currency) and 0 <= tax <= (0 if invoice.tax_exempt else amount)


def amount_due(invoice: Invoice) -> Decimal:
    lines = total_of(signed(line, line.total) for line in invoice.lines)
    tax = None if invoice.prices_include_tax else tax_of(invoice)
    added = total_of((lines, tax, invoice.freight, invoice.duty, invoice.rounding))
    return added - total_of((invoice.discount, invoice.prepaid))


def check(invoice: Invoice, amount: Decimal, currency: str) -> Iterator[Fault]:
    if not tax_is_possible(invoice, amount, currency):
        yield "tax_impossible", "tax"
    if invoice.taxes and total_of(tax.amount for tax in invoice.taxes) != invoice.tax:
        yield "tax_parts_mismatch", "taxes"
    for name in ("discount", "freight", "duty", "prepaid"):
        if code := _fault_in(getattr(invoice, name), currency):
            yield code, name
    if not invoice.lines:
        return

    for index, line in enumerate(invoice.lines):
        for code, name in _faults_of(line, currency):
            yield code, f"lines[{index}].{name}"

    if total_of(signed(line, line.tax) for line in invoice.lines) != (tax_of(invoice) or ZERO):
        yield "line_tax_mismatch", "tax"
    if amount_due(invoice) != amount or invoice.rounding:
        yield "amount_mismatch", "lines"
    if invoice.prices_include_tax:
        yield "prices_include_tax", "prices_include_tax"


def _faults_of(line: Line, currency: str) -> Iterator[Fault]:
    for name, value in (("discount", line.discount), ("tax", line.tax), ("total", line.total)):
        if code := _fault_in(value, currency):
            yield code, name
    for name, value in (("quantity", line.quantity), ("unit_price", line.unit_price)):
        if value and value < 0:
            yield "negative_value", name
    if line.kind == "credit":
        yield "negative_value", "kind"
    if line_total(line, currency) not in (line.total, None):
        yield "line_total_mismatch", "total"
    if line.taxes and total_of(tax.amount for tax in line.taxes) != line.tax:
        yield "tax_parts_mismatch", "taxes"
    if line.price_includes_tax:
        yield "prices_include_tax", "price_includes_tax"


def _fault_in(value: Decimal | None, currency: str) -> str | None:
    if not value:
        return None
    if value < 0:
        return "negative_value"
    return None if is_whole(value, currency) else "fraction_of_minor_unit"
