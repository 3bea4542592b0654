"""Checking an invoice that is not being paid: its grade and its worth on each network. No I/O."""

from dataclasses import replace

from tercet_contracts.invoices import CheckedInvoice, CheckOptions, Place, PricedGrade
from tercet_invoices import Context, price, review
from tercet_invoices.engine import amount_of
from tercet_level3.files.found import Found


def check_invoice(found: Found, options: CheckOptions, context: Context) -> CheckedInvoice:
    context = replace(context, day=options.on or context.day)
    product = None if options.card_product == "unknown" else options.card_product

    invoice, destination = found.invoice, found.invoice.ship_to or Place()
    if options.ship_to_postal_code and not destination.postal_code:
        destination = Place(postal_code=options.ship_to_postal_code, country=destination.country)
        invoice = invoice.model_copy(update={"ship_to": destination})

    reviewed = review(invoice, found.amount, found.currency, found.reference, context)
    amount = amount_of(reviewed.invoice, found.currency) if found.amount is None else found.amount

    networks = {}
    for network, grade in reviewed.networks.items():
        worth = price(grade, network, product, amount, found.currency, context)
        networks[network] = PricedGrade(
            level=grade.level,
            findings=[*grade.findings, *(context.terms.finding(code, "") for code in worth.codes)],
            programme=worth.programme,
            saving=worth.saving,
            missed=worth.missed,
        )
    return CheckedInvoice.model_construct(
        reference=found.reference,
        amount=amount,
        currency=found.currency,
        invoice=reviewed.invoice,
        repairs=reviewed.repairs,
        networks=networks,
    )
