"""Tokenizing, describing and revealing cards, many to a call."""

import orjson
from opentelemetry.trace import SpanKind

from tercet_contracts import identifiers
from tercet_contracts.card_numbers import brand_of, passes_luhn
from tercet_contracts.cards import Card, Product, StoredCard
from tercet_contracts.internal.calls import For, Many, Tokenized, TokenUse
from tercet_contracts.problems import Problem, refuse
from tercet_contracts.tokens import Token
from tercet_runtime.database import Pool, columns
from tercet_runtime.tracing import Tracer
from tercet_vault.bins import Bins
from tercet_vault.keys import Keys

_STORE = """
    WITH given AS (
        SELECT * FROM unnest(
            $2::text[], $3::text[], $4::bytea[], $5::bytea[], $6::text[], $7::text[], $8::text[],
            $9::text[], $10::smallint[], $11::smallint[]
        ) AS t (token, merchant, sealed, code, fingerprint, brand, product, last4, month, year)
    ), codes AS (
        INSERT INTO security_codes
        SELECT token, $1, code, now() + interval '10 minutes' FROM given WHERE code IS NOT NULL
    )
    INSERT INTO cards
    SELECT token, merchant, $1, sealed, fingerprint, brand, product, last4, month, year FROM given
"""

# One statement, so that no number leaves without its log row, and no security code leaves twice.
_REVEAL = """
    WITH found AS (
        SELECT asked.*, key_id, sealed, exp_month, exp_year
        FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY
             AS asked (token, merchant, operation, trace_id, place)
        JOIN cards ON cards.token = asked.token AND cards.merchant = asked.merchant
    ), logged AS (
        INSERT INTO reveals SELECT token, merchant, operation, trace_id FROM found
    ), codes AS (
        DELETE FROM security_codes WHERE token = ANY(ARRAY(SELECT token FROM found)) RETURNING *
    )
    SELECT found.*, codes.key_id AS code_key_id, codes.sealed AS code
    FROM found LEFT JOIN codes ON codes.token = found.token AND codes.expires_at > now()
    ORDER BY place
"""


def fault_in(card: Card) -> Problem | None:
    brand, lengths = brand_of(card.number)
    if brand == "unknown":
        # The vault takes no number that the guards on orders and requests would not recognise.
        return refuse("invalid_card", "No known brand has that prefix.", "card.number").problem
    if len(card.number) not in lengths:
        allowed = " or ".join(map(str, lengths))
        return refuse(
            "invalid_card", f"A {brand} number has {allowed} digits.", "card.number"
        ).problem
    if not passes_luhn(card.number):
        return refuse("invalid_card", "The number's check digit is wrong.", "card.number").problem
    return None


class Cards:
    def __init__(self, pool: Pool, keys: Keys, bins: Bins, tracer: Tracer) -> None:
        self._pool = pool
        self._keys = keys
        self._bins = bins
        self._tracer = tracer

    async def tokenize(self, request: Many[For[Card]]) -> Many[Tokenized]:
        async with self._pool.acquire() as db:
            products = await self._bins.products_of(db, [i.body.number for i in request.items])
            results = [self._token_for(*each) for each in zip(request.items, products, strict=True)]
            rows = [
                self._row(item, result.card)
                for item, result in zip(request.items, results, strict=True)
                if result.card
            ]
            if rows:
                await db.execute(_STORE, self._keys.current, *columns(rows))
        return Many(items=results)

    async def describe(self, request: Many[TokenUse]) -> Many[Token | None]:
        rows = await self._pool.fetch(
            """SELECT merchant, token, brand, product, last4, exp_month, exp_year, fingerprint
               FROM cards WHERE token = ANY($1)""",
            [use.token for use in request.items],
        )
        known = {(row["merchant"], row["token"]): Token(**row) for row in rows}
        return Many(items=[known.get((use.merchant, use.token)) for use in request.items])

    async def reveal(self, request: Many[TokenUse]) -> Many[Card | None]:
        uses = request.items
        spans = [self._tracer.start("reveal", use.traceparent, SpanKind.SERVER) for use in uses]
        async with self._pool.acquire() as db:
            rows = await db.fetch(
                _REVEAL,
                [use.token for use in uses],
                [use.merchant for use in uses],
                [use.operation for use in uses],
                [span.trace_id for span in spans],
            )
            needed = {row[key] for row in rows for key in ("key_id", "code_key_id") if row[key]}
            await self._keys.require(db, needed)

        cards: list[Card | None] = [None] * len(uses)
        seen = set()
        for row in rows:
            token, code = row["token"], None
            number, name = orjson.loads(self._keys.open(row["key_id"], row["sealed"], token))
            if row["code"] and token not in seen:
                code = self._keys.open(row["code_key_id"], row["code"], token).decode()
            seen.add(token)
            month, year = row["exp_month"], row["exp_year"]
            card = Card(number=number, exp_month=month, exp_year=year, cvv=code, name=name)
            cards[row["place"] - 1] = card

        for span, found in zip(spans, cards, strict=True):
            span.end(error=None if found else "unknown_token")
        return Many(items=cards)

    async def erase_old_codes(self) -> None:
        await self._pool.execute("DELETE FROM security_codes WHERE expires_at <= now()")

    def _token_for(self, item: For[Card], product: Product | None) -> Tokenized:
        card = item.body
        if problem := fault_in(card):
            return Tokenized(problem=problem)
        stored = StoredCard(
            token=identifiers.generate("tok"),
            brand=brand_of(card.number)[0],
            product=product,
            last4=card.number[-4:],
            exp_month=card.exp_month,
            exp_year=card.exp_year,
            fingerprint=self._keys.fingerprint(item.merchant, card.number),
        )
        return Tokenized(card=stored)

    def _row(self, item: For[Card], stored: StoredCard) -> tuple[object, ...]:
        card, token = item.body, stored.token
        sealed = self._keys.seal(orjson.dumps([card.number, card.name]), token)
        code = self._keys.seal(card.cvv.encode(), token) if card.cvv else None
        facts = (stored.fingerprint, stored.brand, stored.product, stored.last4)
        return token, item.merchant, sealed, code, *facts, card.exp_month, card.exp_year
