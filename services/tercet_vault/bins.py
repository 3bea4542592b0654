"""The BIN table, which tells a card's product from its first digits."""

import asyncio
import re
from collections.abc import Sequence
from typing import get_args

from tercet_contracts.cards import BinTableLoaded, Product
from tercet_contracts.internal.calls import Upload
from tercet_contracts.problems import refuse
from tercet_runtime.database import Connection, Pool, lock
from tercet_runtime.tables import Table

# Longer prefixes would put most of a card's number in a query, in the clear.
_LENGTHS = range(8, 3, -1)
_HEADINGS = {
    "prefix": ("prefix", "bin", "iin"),
    "product": ("product", "card product", "category"),
}
_PRODUCTS: dict[str, Product] = {product: product for product in get_args(Product)}
_SANDBOX: dict[str, Product] = {"448407": "purchasing", "540522": "corporate", "411111": "consumer"}


def parse(content: bytes) -> dict[str, Product]:
    table: dict[str, Product] = {}
    for line, row in Table(content, _HEADINGS, [{"prefix", "product"}]).rows():
        prefix = (
            row.get("prefix", "").removeprefix("'").removesuffix(".0")
        )  # as spreadsheets leave them
        product = _PRODUCTS.get(row.get("product", "").lower())
        if not re.fullmatch("[0-9]+", prefix) or len(prefix) not in _LENGTHS:
            raise refuse("invalid_file", f"Line {line}: prefix must be 4 to 8 digits.")
        if product is None:
            choices = ", ".join(_PRODUCTS)
            raise refuse("invalid_file", f"Line {line}: product must be one of {choices}.")
        if table.setdefault(prefix, product) != product:
            raise refuse("invalid_file", f"Line {line}: {prefix} already has another product.")
    if not table:
        raise refuse("invalid_file", "The file has no rows under its header.")
    return table


class Bins:
    def __init__(self, pool: Pool, sandbox: bool) -> None:
        self._pool = pool
        self._built_in = _SANDBOX if sandbox else {}

    async def load(self, upload: Upload) -> BinTableLoaded:
        """Replace the whole table, or nothing. Cards that are stored keep their product."""
        table = await asyncio.to_thread(parse, upload.content)
        async with self._pool.acquire() as db, db.transaction():
            await lock(db, ["bins"])
            await db.execute("DELETE FROM bins")
            await db.copy_records_to_table("bins", records=table.items())
        return BinTableLoaded(prefixes=len(table))

    async def products_of(self, db: Connection, numbers: Sequence[str]) -> list[Product | None]:
        """The longest prefix that the table has wins."""
        prefixes = [[number[:length] for length in _LENGTHS] for number in numbers]
        wanted = list({prefix for each in prefixes for prefix in each})
        rows = await db.fetch("SELECT * FROM bins WHERE prefix = ANY($1)", wanted)
        known = self._built_in | {row["prefix"]: row["product"] for row in rows}
        return [next((known[p] for p in each if p in known), None) for each in prefixes]
