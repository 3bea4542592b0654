"""How a card lies in the database: its number and name sealed, and the rest in the clear."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import asyncpg
import orjson

from tercet_contracts.card_numbers import brand_of
from tercet_contracts.cards import CardFacts
from tercet_contracts.tokens import Token
from tercet_runtime.database import Connection, columns
from tercet_vault.bins import Bins
from tercet_vault.keys import Keys

# The columns that make a `Token`.
SHOWN = """
    token, brand, product, debit, country, bin, last4, fingerprint, exp_month, exp_year, active,
    single_use, customer, reference, starts_on, ends_on, created_at, bank_account, external
"""
CODES_EXPIRE = "now() + interval '10 minutes'"
_SHORTEST_WITH_A_BIN = 14

# The columns that may change, and their types.
_CHANGING = {
    **dict.fromkeys(("brand", "product", "country", "bin", "last4", "fingerprint"), "text"),
    **dict.fromkeys(("customer", "reference"), "text"),
    **dict.fromkeys(("exp_month", "exp_year"), "smallint"),
    **dict.fromkeys(("starts_on", "ends_on"), "date"),
    **dict.fromkeys(("debit", "active", "single_use"), "boolean"),
}
_NAMES = ", ".join(_CHANGING)
_ADD = f"""
    INSERT INTO cards (
        merchant, key_id, token, sealed, holder, fixed, spent_by, created_at, {_NAMES}
    )
    SELECT $1, $2, token, sealed, holder, fixed, spent_by, coalesce(created_at, now()), {_NAMES}
    FROM unnest(
        $3::text[], $4::bytea[], $5::text[], $6::boolean[], $7::text[], $8::timestamptz[],
        {", ".join(f"${at}::{kind}[]" for at, kind in enumerate(_CHANGING.values(), start=9))}
    ) AS given (token, sealed, holder, fixed, spent_by, created_at, {_NAMES})
    ON CONFLICT DO NOTHING RETURNING {SHOWN}
"""
_REPLACE = f"""
    UPDATE cards SET (key_id, sealed, holder, {_NAMES})
        = ($3, $4, $5, {", ".join(f"${at}" for at, _ in enumerate(_CHANGING, start=6))})
    WHERE merchant = $1 AND token = $2
"""
_KEEP_CODE = f"""
    INSERT INTO security_codes (merchant, token, key_id, sealed, expires_at)
    VALUES ($1, $2, $3, $4, {CODES_EXPIRE})
    ON CONFLICT (token, merchant)
    DO UPDATE SET key_id = $3, sealed = $4, expires_at = excluded.expires_at
"""


@dataclass(frozen=True)
class Entry:
    """A token with its card in the clear."""

    token: Token
    number: str = field(repr=False)
    name: str | None = field(repr=False)
    fixed: bool = False  # its id shows the card's brand or last digits
    spent_by: str | None = None


class Shelf:
    def __init__(self, keys: Keys, bins: Bins) -> None:
        self._keys = keys
        self._bins = bins

    async def facts_of(
        self, db: Connection, numbers: Sequence[tuple[str, str]]
    ) -> list[dict[str, Any]]:
        """The fields of `CardFacts`, for each merchant and number."""
        bins = await self._bins.look_up(db, [number for _, number in numbers])
        return [
            {
                "brand": brand_of(number)[0],
                "product": listed.product,
                "debit": listed.debit,
                "country": listed.country,
                "bin": bin_of(number),
                "last4": number[-4:],
                "fingerprint": self._keys.fingerprint(merchant, number),
            }
            for (merchant, number), listed in zip(numbers, bins, strict=True)
        ]

    async def inspect(self, db: Connection, merchant: str, number: str) -> CardFacts:
        (facts,) = await self.facts_of(db, [(merchant, number)])
        return CardFacts(**facts)

    def seal_card(self, merchant: str, token: str, number: str, name: str | None) -> bytes:
        return self._keys.seal(orjson.dumps([number, name]), merchant, token)

    def open_card(self, row: asyncpg.Record) -> tuple[str, str | None]:
        plain = self._keys.open(row["key_id"], row["sealed"], row["merchant"], row["token"])
        number, name = orjson.loads(plain)
        return number, name

    def seal_code(self, merchant: str, token: str, cvv: str | None, track: str | None) -> bytes:
        return self._keys.seal(f"{cvv or ''}\n{track or ''}".encode(), merchant, token)

    def open_code(self, row: asyncpg.Record) -> tuple[str | None, str | None]:
        plain = self._keys.open(row["key_id"], row["sealed"], row["merchant"], row["token"])
        cvv, _, track = plain.decode().partition("\n")
        return cvv or None, track or None

    async def entries_of(self, db: Connection, rows: Sequence[asyncpg.Record]) -> list[Entry]:
        await self._keys.require(db, {row["key_id"] for row in rows})
        return [
            Entry(Token(**row), *self.open_card(row), row["fixed"], row["spent_by"]) for row in rows
        ]

    async def add(self, db: Connection, merchant: str, entries: Sequence[Entry]) -> list[Token]:
        """Returns those that were added. One whose id is taken is left out."""
        rows = [
            (
                each.token.token,
                self.seal_card(merchant, each.token.token, each.number, each.name),
                self._keys.holder(each.name),
                each.fixed,
                each.spent_by,
                each.token.created_at,
                *_changing(each.token),
            )
            for each in entries
        ]
        added = await db.fetch(_ADD, merchant, self._keys.current, *columns(rows)) if rows else []
        return [Token(**row) for row in added]

    async def replace(self, db: Connection, merchant: str, entry: Entry) -> None:
        id = entry.token.token
        sealed = self.seal_card(merchant, id, entry.number, entry.name)
        holder = self._keys.holder(entry.name)
        await db.execute(
            _REPLACE, merchant, id, self._keys.current, sealed, holder, *_changing(entry.token)
        )

    async def keep_code(
        self, db: Connection, merchant: str, token: str, cvv: str | None, track: str | None = None
    ) -> None:
        sealed = self.seal_code(merchant, token, cvv, track)
        await db.execute(_KEEP_CODE, merchant, token, self._keys.current, sealed)

    async def erase_code(self, db: Connection, merchant: str, token: str) -> None:
        await db.execute(
            "DELETE FROM security_codes WHERE merchant = $1 AND token = $2", merchant, token
        )


def token_of(row: asyncpg.Record) -> Token:
    """Of a card, wherever it is kept."""
    if row["external"] is None:
        return Token(**row)
    return Token(**dict(row) | {"external": orjson.loads(row["external"])})


def bin_of(number: str) -> str | None:
    """With its last four digits, those of a short number would leave too few to guess."""
    return number[:6] if len(number) >= _SHORTEST_WITH_A_BIN else None


def _changing(token: Token) -> list[object]:
    return [getattr(token, column) for column in _CHANGING]
