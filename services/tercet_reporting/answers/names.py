"""Finding operations by an id, a reference or another name."""

from collections.abc import Iterable
from typing import Any

import asyncpg

from tercet_reporting.selection import Selection

# As the index `operations_by_names` has them.
_NAMES = """array_remove(ARRAY[
    payment_id, payment_number::text, reference, payment_reference, po_number, processor_id,
    authorization_code, token, lower(holder)::text COLLATE "C"
], NULL)"""
_EXACTLY = {
    "payment_id": "payment_id = {}",
    "payment_number": "payment_number = {}",
    "reference": "{} IN (reference, payment_reference)",
    "po_number": "po_number = {}",
    "processor_id": "processor_id = {}",
    "authorization_code": "authorization_code = {}",
}
_LOWER = 'lower({}::text)::text COLLATE "C"'


def keep_named(selection: Selection[Any]) -> bool:
    """Add the conditions on `operations` for the query's names. Returns whether it has any."""
    given = {name: value for name, value in selection.query if value not in (None, [])}
    for name, condition in _EXACTLY.items():
        if name in given:
            value = given[name]
            selection.where(f"{_NAMES} @> ARRAY[{{}}::text] AND {condition}", str(value), value)
    selection.equal("operation_id", given.get("operation_id"))

    if tokens := given.get("token"):
        selection.where(f"{_NAMES} && {{}}::text[] AND token = ANY({{}})", tokens, tokens)
    holder, search = given.get("holder"), given.get("search")
    if holder:
        # An import brings its holder's name. Any other card's is in the vault.
        tokens = [card.token for card in selection.held]
        selection.where(
            f"""{_NAMES} && ({{}}::text[] || {_LOWER})
                AND (lower(holder) = lower({{}}) OR account || '/' || token = ANY({{}}))""",
            *(tokens, holder, holder, [f"{c.merchant}/{c.token}" for c in selection.held]),
        )
    selection.where(
        f"{_NAMES} && ARRAY[{{}}::text, {_LOWER}] OR operation_id = {{}}", search, search, search
    )
    return not given.keys().isdisjoint([*_EXACTLY, "operation_id", "token", "holder", "search"])


def keep_of_payments(selection: Selection[Any], payments: str) -> None:
    """`payments` is SQL that gives their ids."""
    selection.where(f"{_NAMES} && ARRAY({payments})")


async def named(selection: Selection[Any]) -> list[asyncpg.Record] | None:
    """The operations that the query names, or None if it names none.

    An account that shares in another's payment may know it by its ids, and by nothing else.
    """
    aside = selection.aside()
    if not keep_named(aside):
        return None
    found = await aside.fetch(
        f"SELECT operation_id, settlement_id, account FROM operations WHERE {aside.conditions()}"
    )
    is_private = any(getattr(selection.query, name, None) for name in ("reference", "processor_id"))
    return [row for row in found if not is_private or selection.sees(row["account"])]


def discreet(selection: Selection[Any], rows: Iterable[asyncpg.Record]) -> list[dict[str, Any]]:
    """Without the merchant's own names for the payment, where the caller does not see it."""
    shown = [dict(row.items()) for row in rows]
    hidden = {id for id in {row["merchant"] for row in shown} if id and not selection.sees(id)}
    return [
        row | {"reference": None, "processor_id": None} if row["merchant"] in hidden else row
        for row in shown
    ]
