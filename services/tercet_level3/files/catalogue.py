"""A catalogue in CSV or XLSX."""

from pydantic import ValidationError

from tercet_contracts import limits, problems
from tercet_contracts.card_numbers import holds_card_number
from tercet_contracts.invoices import CatalogueItem
from tercet_contracts.problems import refuse
from tercet_invoices.wording import key_of
from tercet_level3.files import cells, headings
from tercet_runtime.tables import Table

_NEEDED = [{"sku", other} for other in ("description", "commodity_code", "unit")]


def read_catalogue(content: bytes) -> list[CatalogueItem]:
    table = Table(content, headings.CATALOGUE, _NEEDED)
    if table.has_over(limits.CATALOGUE_ITEMS):
        raise refuse("too_large", f"A catalogue has at most {limits.CATALOGUE_ITEMS:,} rows.")

    items: dict[str, CatalogueItem] = {}
    for number, row in table.rows():
        if holds_card_number(" | ".join(row.values())):
            raise refuse("invalid_file", f"Line {number} holds a card number.")
        try:
            codes = {name: cells.code(text) for name, text in row.items() if name != "description"}
            item = CatalogueItem.model_validate(row | codes)
        except cells.Unreadable as why:
            raise refuse("invalid_file", f"Line {number}: a code {why}") from None
        except ValidationError as error:
            detail = f"Line {number}: {problems.invalid(error.errors())}"
            raise refuse("invalid_file", detail) from None

        if items.setdefault(key_of(item.sku), item) != item:
            raise refuse(
                "invalid_file", f"Line {number}: {item.sku!r} is listed before, differently."
            )
    return list(items.values())
