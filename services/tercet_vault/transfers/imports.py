"""Importing a merchant's cards. It only adds, so an import that was cut off can be run again."""

import asyncio
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from tercet_contracts.internal.calls import For
from tercet_contracts.internal.transfers import CardFile
from tercet_contracts.problems import refuse
from tercet_contracts.tokens import Token
from tercet_contracts.transfers import CardsImported, MovedCard
from tercet_runtime.database import Pool, lock
from tercet_vault import token_ids
from tercet_vault.shelf import Entry, Shelf
from tercet_vault.transfers import pages, rows
from tercet_vault.transfers.key_pair import KeyPair
from tercet_vault.transfers.plain import PlainFile

# Few enough that the sales which share this process hardly wait.
_CARDS_AT_ONCE = 250
_HELD = "SELECT token, fingerprint FROM cards WHERE merchant = $1 AND token = ANY($2)"


class Imports:
    def __init__(self, pool: Pool, shelf: Shelf, key_pair: KeyPair) -> None:
        self._pool = pool
        self._shelf = shelf
        self._key_pair = key_pair

    async def take(self, request: For[CardFile]) -> CardsImported:
        content, part, reached = request.body.content, request.body.part, None
        if pages.is_an_export(content):
            key = await self._key_pair.private()
            opened = await asyncio.to_thread(pages.open_all, content, key, part)
            unread = rows.of_export(opened)
            reached = f"{opened[-1].export}:{opened[-1].page}" if part.more else None
        elif part.more or part.after:
            raise refuse("invalid_file", "Only an export can come in parts, of whole lines.")
        else:
            file = await asyncio.to_thread(PlainFile, content, datetime.now(UTC).date())
            unread = rows.of_table(file)

        report = CardsImported()
        while batch := list(islice(unread, _CARDS_AT_ONCE)):
            report = report.plus(await self._store(request.merchant, batch))
        return report.plus(CardsImported(next=reached))

    async def _store(self, merchant: str, batch: list[rows.Row]) -> CardsImported:
        cards = {place: card for place, card in batch if isinstance(card, MovedCard)}
        reasons = {place: reason for place, reason in batch if isinstance(reason, str)}

        async with self._pool.acquire() as db, db.transaction():
            await lock(db, [f"import/{merchant}"])
            facts = await self._shelf.facts_of(db, [(merchant, c.number) for c in cards.values()])
            entries = [_entry(*each) for each in zip(cards.values(), facts, strict=True)]
            added = len(await self._shelf.add(db, merchant, entries))
            found = await db.fetch(_HELD, merchant, [entry.token.token for entry in entries])

        held = {row["token"]: row["fingerprint"] for row in found}
        for place, entry in zip(cards, entries, strict=True):
            if held.get(entry.token.token) != entry.token.fingerprint:
                reasons[place] = "The id already stands for another card."
        return CardsImported(
            added=added,
            unchanged=len(batch) - added - len(reasons),
            rejected=len(reasons),
            rejections=[place.rejected(reasons[place]) for place in sorted(reasons)],
        )


def _entry(card: MovedCard, facts: dict[str, Any]) -> Entry:
    expiry = f"{card.exp_month}/{card.exp_year}"
    id = card.id or token_ids.derived(
        facts["fingerprint"], expiry, card.customer or "", card.reference or ""
    )
    fields = dict(card) | facts | {"token": id, "active": card.active and not card.spent}
    spent_by = "before its import" if card.spent else None
    return Entry(Token(**fields), card.number, card.name, card.fixed, spent_by)
