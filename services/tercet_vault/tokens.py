"""The tokens that a merchant looks after: saving, finding, changing and deleting them."""

from dataclasses import replace
from datetime import UTC, datetime

import asyncpg

from tercet_contracts.cards import StoredCard
from tercet_contracts.fields import Page
from tercet_contracts.internal.calls import For, Nothing, TokenCode, TokenQuery, TokenUpdate
from tercet_contracts.problems import refuse
from tercet_contracts.tokens import CardChange, Token, TokenChange, TokenLabels, TokenToSave
from tercet_runtime.database import Connection, Pool
from tercet_runtime.paging import page_of, window
from tercet_vault import rules, token_ids
from tercet_vault.bank_tokens import BankTokens
from tercet_vault.external_tokens import ExternalTokens
from tercet_vault.shelf import SHOWN, Entry, Shelf

_LABELS = set(TokenLabels.model_fields)


class Tokens:
    def __init__(
        self, pool: Pool, shelf: Shelf, banks: BankTokens, externals: ExternalTokens
    ) -> None:
        self._pool = pool
        self._shelf = shelf
        self._banks = banks
        self._externals = externals

    async def save(self, request: For[TokenToSave]) -> Token:
        merchant, new, card = request.merchant, request.body, request.body.card
        rules.check_order(new.starts_on, new.ends_on)
        rules.check_not_past(new.ends_on, datetime.now(UTC))
        if new.bank_account:
            async with self._pool.acquire() as db, db.transaction():
                return await self._banks.save(db, merchant, new, new.bank_account)
        if new.external:
            async with self._pool.acquire() as db:
                return await self._externals.save(db, merchant, new, new.external)

        assert card is not None
        rules.check_number(card.number)
        rules.check_labels(card.number, id=new.id, customer=new.customer, reference=new.reference)
        async with self._pool.acquire() as db, db.transaction():
            facts = await self._shelf.inspect(db, merchant, card.number)
            fields = facts.model_dump() | card.model_dump(include={"exp_month", "exp_year"})
            fields |= new.model_dump(include={*_LABELS, "single_use"})
            fixed = token_ids.shows_the_card(new.id, new.format)

            ids = token_ids.candidates(new.id, new.format, facts)
            for id in await token_ids.free(db, merchant, ids):
                # The pattern may hold the card's first digits, and the format add the rest.
                rules.check_labels(card.number, id=id)
                entry = Entry(Token(token=id, **fields), card.number, card.name, fixed)
                if added := await self._shelf.add(db, merchant, [entry]):
                    if card.cvv or card.track:
                        await self._shelf.keep_code(db, merchant, id, card.cvv, card.track)
                    return added[0]
        raise token_ids.none_free(new.id)

    async def get(self, request: For[str]) -> Token:
        merchant, id = request.merchant, request.body
        async with self._pool.acquire() as db:
            if id.isprintable() and (
                own := (await self._banks.unnamed(db, [id])).get((merchant, id))
            ):
                return own
            (token,) = await self._banks.tokens_of(db, [await _find(db, merchant, id)])
        return token

    async def search(self, request: For[TokenQuery]) -> Page[Token]:
        # Each choice of labels is a statement of its own, so that each is planned with its index.
        labels = request.body.model_dump(include={"customer", "reference"}, exclude_none=True)
        matches = "".join(f" AND {label} = ${at}" for at, label in enumerate(labels, start=4))
        owner = "merchant" if labels else 'merchant COLLATE "C"'
        async with self._pool.acquire() as db:
            rows = await db.fetch(
                f"""SELECT position, merchant, {SHOWN} FROM cards
                    WHERE {owner} = $1 AND position < $2 {matches}
                    ORDER BY position DESC LIMIT $3""",
                request.merchant,
                *window(request.body),
                *labels.values(),
            )
            tokens = {token.token: token for token in await self._banks.tokens_of(db, rows)}
        return page_of(rows, request.body, lambda row: tokens[row["token"]])

    async def change(self, request: For[TokenUpdate]) -> Token:
        merchant, id = request.merchant, request.body.token
        async with self._pool.acquire() as db, db.transaction():
            row = await _find(db, merchant, id, "FOR UPDATE")
            if row["bank_account"]:
                return await self._banks.change(db, row, request.body.change)
            if row["external"]:
                return await self._externals.change(db, row, request.body.change)
            (before,) = await self._shelf.entries_of(db, [row])
            after = await self._changed(db, merchant, before, request.body.change)
            await self._shelf.replace(db, merchant, after)
            if _plastic(after) != _plastic(before):
                await self._shelf.erase_code(db, merchant, id)
        return after.token

    async def preview(self, request: For[TokenUpdate]) -> Token:
        """The new token has the card alone: no label or date keeps it from being verified."""
        merchant = request.merchant
        async with self._pool.acquire() as db:
            row = await self._find_card(db, merchant, request.body.token)
            (before,) = await self._shelf.entries_of(db, [row])
            after = await self._changed(db, merchant, before, request.body.change)

            card = after.token.model_dump(include=set(StoredCard.model_fields))
            token = Token(**card | {"token": token_ids.fresh()})
            (added,) = await self._shelf.add(db, merchant, [Entry(token, after.number, after.name)])
        return added

    async def delete(self, request: For[str]) -> Nothing:
        merchant, id = request.merchant, request.body
        async with self._pool.acquire() as db, db.transaction():
            await _find(db, merchant, id, "FOR UPDATE")
            await db.execute("DELETE FROM cards WHERE merchant = $1 AND token = $2", merchant, id)
            await self._shelf.erase_code(db, merchant, id)
        return Nothing()

    async def give_code(self, request: For[TokenCode]) -> Token:
        merchant, id = request.merchant, request.body.token
        async with self._pool.acquire() as db, db.transaction():
            row = await self._find_card(db, merchant, id, "FOR SHARE")
            await self._shelf.keep_code(db, merchant, id, request.body.cvv)
        return Token(**row)

    async def _find_card(
        self, db: Connection, merchant: str, id: str, lock: str = ""
    ) -> asyncpg.Record:
        row = await _find(db, merchant, id, lock)
        (token,) = await self._banks.tokens_of(db, [row])
        token.require_number()
        return row

    async def _changed(
        self, db: Connection, merchant: str, entry: Entry, change: TokenChange
    ) -> Entry:
        if change.bank_account:
            raise refuse("invalid_request", "The token is a card's.", "bank_account")
        card = change.card or CardChange()
        fields = card.model_dump(include={"exp_month", "exp_year"}, exclude_none=True)

        number = card.number or entry.number
        if number != entry.number:
            rules.check_number(number)
            if entry.fixed:
                detail = "The token's id shows its card's brand or last digits. Make a new token."
                raise refuse("card_is_fixed", detail, "card.number")
            fields |= (await self._shelf.inspect(db, merchant, number)).model_dump()
        if change.active and entry.spent_by is not None:
            raise refuse("token_inactive", "The token's single use is spent.", "active")

        after = rules.relabelled(entry.token, change).model_copy(update=fields)
        labels = {"id": after.token, "customer": after.customer, "reference": after.reference}
        for each in {number, entry.number}:
            rules.check_labels(each, **labels)

        name = card.name if "name" in card.model_fields_set else entry.name
        return replace(entry, token=after, number=number, name=name)


async def _find(db: Connection, merchant: str, id: str, lock: str = "") -> asyncpg.Record:
    query = f"SELECT * FROM cards WHERE merchant = $1 AND token = $2 {lock}"
    if id.isprintable() and (row := await db.fetchrow(query, merchant, id)):
        return row
    raise refuse("unknown_token", "There is no such token.", "token")


def _plastic(entry: Entry) -> tuple[str, int, int]:
    """What a security code or a track belongs to."""
    return entry.number, entry.token.exp_month, entry.token.exp_year
