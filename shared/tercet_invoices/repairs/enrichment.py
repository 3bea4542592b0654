"""Filling gaps from the merchant's own catalogue and settings. What the order says always wins."""

from tercet_contracts.invoices import Place, Seller
from tercet_invoices import places
from tercet_invoices.catalogue import Catalogue
from tercet_invoices.completeness import ships
from tercet_invoices.repairs.draft import Draft
from tercet_invoices.wording import is_blank, is_generic, plain


def fill_lines(draft: Draft, seller: Seller, catalogue: Catalogue) -> None:
    for line in draft.lines:
        if (
            line.upc
            and is_blank(line.sku)
            and not is_blank(line.upc)
            and catalogue.find(line) is None
        ):
            draft.set("from_upc", line, "sku", line.upc)
        if item := catalogue.find(line):
            for name in ("sku", "commodity_code", "unit"):
                if is_blank(getattr(line, name)) and getattr(item, name):
                    draft.set("from_catalogue", line, name, getattr(item, name))
            if item.description and is_generic(plain(line.description or "")):
                draft.set("from_catalogue", line, "description", item.description)
        for name, default in (("commodity_code", seller.commodity_code), ("unit", seller.unit)):
            if default and is_blank(getattr(line, name)):
                draft.set("from_settings", line, name, default)


def fill_header(draft: Draft, seller: Seller) -> None:
    invoice = draft.invoice
    if seller.tax_id and is_blank(invoice.merchant_tax_id):
        draft.set("from_settings", invoice, "merchant_tax_id", seller.tax_id)

    origin = invoice.ship_from or Place()
    is_abroad = origin.country and seller.country and origin.country != seller.country
    if seller.ship_from_postal_code and ships(invoice) and not origin.postal_code and not is_abroad:
        code = places.postal_code(seller.ship_from_postal_code, origin.country)
        invoice.ship_from = origin if code else invoice.ship_from
        draft.set("from_settings", origin, "postal_code", code)
