"""What reports ask of the vault, since a cardholder's name is in no event."""

import logging
from typing import Any

from tercet_contracts.fields import Page
from tercet_contracts.internal.calls import Many
from tercet_contracts.reporting import tokens
from tercet_contracts.reporting.base import Asked
from tercet_contracts.reporting.tokens import Held, TokenFilters, TokenRow
from tercet_runtime import scopes
from tercet_runtime.calls import Services
from tercet_runtime.directory import Directory
from tercet_runtime.failures import Unavailable

log = logging.getLogger(__name__)


class Cards:
    def __init__(self, services: Services, directory: Directory) -> None:
        self._services = services
        self._directory = directory

    async def tokens(self, asked: Asked[TokenFilters]) -> Page[TokenRow]:
        accounts = await scopes.accounts_of(self._directory, asked)
        wanted = tokens.TokensWanted(accounts=accounts, query=asked.query, size=asked.size)
        return await self._services.call(tokens.LIST_CARDS, wanted)

    async def held_by(self, name: str, accounts: list[str] | None) -> list[Held]:
        wanted = tokens.HolderWanted(accounts=accounts, name=name)
        return (await self._services.call(tokens.FIND_HOLDER, wanted)).items

    async def name_holders(self, rows: list[dict[str, Any]]) -> None:
        """A report is still worth reading without them, so it does not fail with the vault."""
        unnamed = [row for row in rows if row.get("token") and not row.get("holder")]
        if not unnamed:
            return
        cards = [Held(merchant=row["account"], token=row["token"]) for row in unnamed]
        try:
            names = await self._services.call(tokens.NAME_HOLDERS, Many[Held](items=cards))
        except Unavailable:
            log.warning("The vault did not answer, so a report lacks its cardholders' names")
            return
        for row, name in zip(unnamed, names.items, strict=True):
            row["holder"] = name
