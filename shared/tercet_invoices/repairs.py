"""Repairs. Each follows from the invoice's own figures, and each is recorded."""

from collections.abc import Iterator
from decimal import Decimal

from tercet_contracts import limits
from tercet_contracts.invoices import Invoice, Repair
from tercet_contracts.money import ZERO, allocate, is_whole
from tercet_invoices.sums import line_total


def repair(submitted: Invoice, currency: str) -> tuple[Invoice, list[Repair]]:
    invoice = submitted.model_copy(update={"lines": [x.model_copy() for x in submitted.lines]})
    repairs = [*_fill_line_totals(invoice, currency), *_spread_header_tax(invoice, currency)]
    return invoice, repairs


def _fill_line_totals(invoice: Invoice, currency: str) -> Iterator[Repair]:
    for index, line in enumerate(invoice.lines):
        total = line_total(line, currency) if line.total is None else None
        if total is not None and abs(total) < 10**limits.DIGITS:
            line.total = total
            yield _filled("line_total_filled", f"lines[{index}].total", total)


def _spread_header_tax(invoice: Invoice, currency: str) -> Iterator[Repair]:
    """Share the header's tax by the lines' totals, unless the merchant has taxed any line."""
    tax, lines = invoice.tax, invoice.lines
    if not tax or tax < 0 or not is_whole(tax, currency) or any(x.tax is not None for x in lines):
        return
    totals = [line.total or ZERO for line in lines]
    if not any(totals) or any(total < 0 or not is_whole(total, currency) for total in totals):
        return

    for index, part in enumerate(allocate(tax, totals, currency)):
        lines[index].tax = part
        yield _filled("tax_spread", f"lines[{index}].tax", part)


def _filled(code: str, path: str, value: Decimal) -> Repair:
    return Repair(code=code, path=path, before=None, after=f"{value:f}")
