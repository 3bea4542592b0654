"""Finding the tax, taking it out of prices, and putting it on the lines to the exact cent."""

from decimal import Decimal

from tercet_contracts.invoices import Invoice, Line
from tercet_contracts.money import ZERO, allocate, minor_unit, rounded, share
from tercet_invoices.repairs.draft import Draft
from tercet_invoices.repairs.prices import reprice
from tercet_invoices.sums import signed, tax_of, total_of

_HUNDRED = Decimal(100)


def gather(draft: Draft) -> None:
    """State the tax in the header, so that it stays right as lines come and go."""
    invoice = draft.invoice
    parts: list[Line | Invoice] = [*draft.lines, invoice]
    for part in parts:
        if part.tax is None and part.taxes:
            draft.set("tax_totalled", part, "tax", total_of(tax.amount for tax in part.taxes))

    # In a price that includes it, a rate leaves no doubt about the tax.
    for line in draft.lines if invoice.tax is None else ():
        rate = _rate(draft, line)
        if line.tax is None and rate is not None and _is_gross(draft, line):
            tax = share(line.total or ZERO, rate, _HUNDRED + rate, draft.currency)
            draft.set("tax_from_rate", line, "tax", tax)
    if invoice.tax is None:
        invoice.tax = tax_of(invoice)  # the same figure in another place, so no repair


def adopt(draft: Draft, tax: Decimal) -> None:
    """Share out the tax of lines that have gone, among the taxed lines that are left."""
    taxed = [line for line in draft.lines if line.tax and line.tax > 0] or _goods(draft)
    weights = [line.tax or line.total or ZERO for line in taxed]
    if not tax or not taxed or min(weights) < 0 or -tax > total_of(line.tax for line in taxed):
        return
    if all(line.tax is None for line in taxed):
        return  # `spread` will share out all of the header's
    for line, part in zip(taxed, allocate(abs(tax), weights, draft.currency), strict=True):
        _set_tax(draft, "tax_spread", line, (line.tax or ZERO) + part.copy_sign(tax))


def take_out_of_prices(draft: Draft) -> None:
    invoice, lines = draft.invoice, draft.lines
    gross = [line for line in lines if _is_gross(draft, line)]
    if not gross and not invoice.prices_include_tax:
        return
    if invoice.tax is None and not invoice.tax_exempt:
        return
    spread(draft)
    if total_of(line.tax for line in lines) != (invoice.tax or ZERO):
        return
    if any(not 0 <= (line.tax or ZERO) < signed(line, line.total) for line in gross):
        return

    for line in gross:
        if line.tax and line.total:
            net = line.total - line.tax
            if line.discount:
                draft.set(
                    "tax_taken_out",
                    line,
                    "discount",
                    share(line.discount, net, line.total, draft.currency),
                )
            draft.set("tax_taken_out", line, "total", net)
            reprice(draft, line, "tax_taken_out")
        draft.set("tax_taken_out", line, "price_includes_tax", False)
    draft.set("tax_taken_out", invoice, "prices_include_tax", False)


def infer(draft: Draft) -> None:
    """With no tax stated, the amount may still show what it was."""
    invoice, gap, goods = draft.invoice, draft.gap(), draft.lines
    if invoice.tax is not None or not goods or any(_is_gross(draft, line) for line in goods):
        return
    by_rate = [(line.total or ZERO) * (_rate(draft, line) or ZERO) / _HUNDRED for line in goods]
    expected = rounded(sum(by_rate, ZERO), draft.currency)

    if expected > 0 and not invoice.tax_exempt:
        leeway = minor_unit(draft.currency) * len(goods) / 2
        if gap is None or (gap > 0 and abs(gap - expected) <= leeway):
            draft.set("tax_from_rate", invoice, "tax", expected if gap is None else gap)
    elif not gap and not invoice.tax_exempt:
        draft.set("tax_zero", invoice, "tax", rounded(ZERO, draft.currency))


def spread(draft: Draft) -> None:
    """What the header has beyond the lines goes to the lines with no tax stated, or is rounding."""
    goods, unit = _goods(draft), minor_unit(draft.currency)
    rest = (draft.invoice.tax or ZERO) - total_of(signed(line, line.tax) for line in draft.lines)
    if not rest:
        return

    unstated = [line for line in goods if line.tax is None]
    if rest > 0 and unstated:
        parts = allocate(rest, _weights(draft, unstated), draft.currency)
        for line, part in zip(unstated, parts, strict=True):
            draft.set("tax_spread", line, "tax", part)
        return

    taxed = sorted((x for x in goods if x.tax and x.tax > 0), key=lambda x: -(x.tax or ZERO))
    if abs(rest) <= unit * ((len(taxed) + 1) // 2) and len(taxed) > 1:
        for line in taxed[: int(abs(rest) / unit)]:
            _set_tax(draft, "rounding_settled", line, (line.tax or ZERO) + unit.copy_sign(rest))


def _set_tax(draft: Draft, code: str, line: Line, tax: Decimal) -> None:
    parts = [each.amount for each in line.taxes]
    if parts and min(parts) >= 0 and sum(parts) == line.tax and line.tax:
        shares = zip(line.taxes, allocate(tax, parts, draft.currency), strict=True)
        draft.set(code, line, "taxes", tuple(t.model_copy(update={"amount": a}) for t, a in shares))
    draft.set(code, line, "tax", tax)


def _weights(draft: Draft, lines: list[Line]) -> list[Decimal]:
    """By each line's own rate where all have one, and else by its total."""
    totals, rates = [line.total or ZERO for line in lines], [_rate(draft, line) for line in lines]
    if None in rates or len(set(rates)) == 1:
        return totals
    weights = [
        rounded(
            total * rate * _HUNDRED / (_HUNDRED + (rate if _is_gross(draft, line) else 0)),
            draft.currency,
        )
        for line, total, rate in zip(lines, totals, rates, strict=True)
        if rate is not None
    ]
    return weights if any(weights) else totals


def _goods(draft: Draft) -> list[Line]:
    return [line for line in draft.lines if signed(line, line.total) > 0]


def _rate(draft: Draft, line: Line) -> Decimal | None:
    rate = draft.invoice.tax_rate if line.tax_rate is None else line.tax_rate
    return rate if rate is not None and 0 <= rate <= _HUNDRED else None


def _is_gross(draft: Draft, line: Line) -> bool:
    return line.price_includes_tax or draft.invoice.prices_include_tax
