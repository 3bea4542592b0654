"""Exporting a merchant's cards, some hundreds to a call. They leave the vault encrypted."""

from tercet_contracts import identifiers
from tercet_contracts.internal.calls import For
from tercet_contracts.internal.transfers import Bookmark, ExportedLines, ExportRequest
from tercet_contracts.problems import refuse
from tercet_contracts.transfers import ExportPage, MovedCard
from tercet_runtime.database import Pool
from tercet_runtime.settings import Settings
from tercet_runtime.tracing import current_span
from tercet_vault.shelf import Entry, Shelf
from tercet_vault.transfers import pages
from tercet_vault.transfers.key_pair import KeyPair

# Few enough that the sales which share this process hardly wait.
_CARDS_AT_ONCE = 500

# One statement, so that no number leaves without its log row.
_TAKE = """
    WITH taken AS (
        SELECT * FROM cards
        WHERE merchant COLLATE "C" = $1 AND position > $2 AND sealed IS NOT NULL
        ORDER BY position LIMIT $3
    ), logged AS (
        INSERT INTO reveals SELECT token, merchant, $4, $5 FROM taken
    )
    SELECT * FROM taken ORDER BY position
"""


class Exports:
    def __init__(self, pool: Pool, shelf: Shelf, key_pair: KeyPair, settings: Settings) -> None:
        self._settings = settings
        self._pool = pool
        self._shelf = shelf
        self._key_pair = key_pair

    async def next_lines(self, request: For[ExportRequest]) -> ExportedLines:
        merchant, pem = request.merchant, request.body.receiver.public_key
        key = await self._key_pair.private() if pem is None else pages.receivers_key(pem)
        if pem is not None:
            check_receiver(key.thumbprint(), self._settings)
        at = request.body.after or Bookmark(export=identifiers.generate("export"))

        span = current_span.get()
        logged_as = f"{at.export} to {key.thumbprint()}", span.trace_id if span else ""
        async with self._pool.acquire() as db:
            rows = await db.fetch(_TAKE, merchant, at.position, _CARDS_AT_ONCE, *logged_as)
            entries = await self._shelf.entries_of(db, rows)

        filled = pages.fill(map(_moved, entries))
        written, is_done = at.pages + len(filled), len(rows) < _CARDS_AT_ONCE
        text = ""
        for number, cards in enumerate(filled, start=at.pages + 1):
            page = ExportPage(
                format="tercet.cards.v1",
                export=at.export,
                merchant=merchant,
                page=number,
                last=is_done and number == written,
                cards=cards,
            )
            text += pages.seal(page, key)

        if is_done:
            return ExportedLines(text=text, next=None)
        bookmark = Bookmark(export=at.export, pages=written, position=rows[-1]["position"])
        return ExportedLines(text=text, next=bookmark)


def check_receiver(thumbprint: str, settings: Settings) -> None:
    """The vault's own settings decide this, so that no other service's keys can take cards out."""
    if not settings.sandbox and thumbprint not in settings.export_receivers:
        detail = f"Add the key's thumbprint, {thumbprint}, to the vault's TERCET_EXPORT_RECEIVERS."
        raise refuse("forbidden", detail, "public_key")


def _moved(entry: Entry) -> MovedCard:
    return MovedCard(
        id=entry.token.token,
        number=entry.number,
        name=entry.name,
        spent=entry.spent_by is not None,
        fixed=entry.fixed,
        **dict(entry.token),
    )
