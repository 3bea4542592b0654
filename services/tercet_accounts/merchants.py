"""Boarding and changing merchants. Each change is on Kafka before its caller hears of it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tercet_accounts import credentials
from tercet_contracts import identifiers, limits, problems, topics
from tercet_contracts.fields import Page, Paging
from tercet_contracts.internal.accounts import Account, FormerBilling, FormerFee
from tercet_contracts.internal.calls import For, TerminalUpdate
from tercet_contracts.merchants import (
    BoardedMerchant,
    Credentials,
    Merchant,
    MerchantSettings,
    NewMerchant,
    Rotation,
)
from tercet_contracts.problems import refuse
from tercet_contracts.terminals import Terminal, TerminalSettings, TerminalToSave
from tercet_runtime import kafka
from tercet_runtime.database import Connection, lock
from tercet_runtime.keys import Keyring
from tercet_runtime.messages import Message, message
from tercet_runtime.outbox import Transaction
from tercet_runtime.paging import page_of, window
from tercet_runtime.passwords import hash_password
from tercet_runtime.service import Runtime

Settings = TypeVar("Settings", bound=BaseModel)

_ANNOUNCE_SECONDS = 5
_FORMER_FEES = 1000


class Merchants:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._keys = Keyring.of(runtime.settings, "secrets_keys")

    async def create(self, new: NewMerchant, platform: int | None = None) -> BoardedMerchant:
        sandbox = self._runtime.settings.sandbox
        if new.id is None or new.platform or new.provider or new.source:
            raise refuse("invalid_request", "Give an id, and no platform or source.", "id")
        if new.live is False and not sandbox:
            raise refuse("invalid_request", "Outside the sandbox every merchant is live.", "live")
        facts = {"live": new.live or not sandbox, "version": 0, "created_at": datetime.now(UTC)}
        merchant = Merchant.model_validate(dict(new) | facts | {"platform": 0, "provider": 1})
        issued = credentials.issue(merchant)
        stored = credentials.protect(issued, merchant.id, self._keys)

        async with self._changing(new.id) as transaction:
            if await transaction.db.fetchval("SELECT true FROM merchants WHERE id = $1", new.id):
                raise refuse("already_exists", f"There is already a merchant {new.id}.", "id")
            new_number = "SELECT nextval('platform_numbers')"
            merchant.platform = platform or await transaction.db.fetchval(new_number)
            merchant.sub_account = 1
            await self._save(transaction, Account(merchant=merchant, credentials=[stored]))
        return BoardedMerchant(merchant=merchant, credentials=issued)

    async def change(self, request: For[dict[str, Any]]) -> Merchant:
        async with self._changing(request.merchant) as transaction:
            account = await _load(transaction.db, request.merchant)
            current = account.merchant.model_dump(include=set(MerchantSettings.model_fields))
            settings = _patched(MerchantSettings, current, request.body)
            if settings.fee != account.merchant.fee:
                former = FormerFee(plan=account.merchant.fee, until=datetime.now(UTC))
                account.former_fees = [*account.former_fees, former][-_FORMER_FEES:]
            if settings.billing != account.merchant.billing:
                was = FormerBilling(billing=account.merchant.billing, until=datetime.now(UTC))
                account.former_billing = [*account.former_billing, was][-20:]
            account.merchant.modified_at = datetime.now(UTC)
            account.merchant = account.merchant.model_copy(update=dict(settings))
            await self._save(transaction, account)
        return account.merchant

    async def save_terminal(self, request: For[TerminalUpdate]) -> Terminal:
        """Make a terminal, or change it by a merge patch."""
        id, patch = request.body.id, request.body.patch
        async with self._changing(request.merchant) as transaction:
            account = await _load(transaction.db, request.merchant)
            terminals, most = account.merchant.terminals, limits.TERMINALS_PER_MERCHANT
            if id not in terminals and len(terminals) >= most:
                raise refuse("limit_reached", f"A merchant can have at most {most} terminals.")

            current = terminals.get(id) or Terminal(id=id)
            kept = current.model_dump(include=set(TerminalSettings.model_fields))
            settings = _patched(TerminalToSave, kept | {"password": None}, patch)
            if settings.password:
                account.terminal_passwords[id] = await hash_password(settings.password)
            elif "password" in patch:
                account.terminal_passwords.pop(id, None)
            has_password = id in account.terminal_passwords
            terminals[id] = Terminal(**dict(settings), id=id, has_password=has_password)
            await self._save(transaction, account)
        return terminals[id]

    async def rotate(self, request: For[Rotation]) -> Credentials:
        async with self._changing(request.merchant) as transaction:
            account = await _load(transaction.db, request.merchant)
            issued = credentials.issue(account.merchant)
            account.credentials = [
                credentials.protect(issued, request.merchant, self._keys),
                *credentials.retire(account, request.body.overlap_seconds, datetime.now(UTC)),
            ]
            await self._save(transaction, account)
        return issued

    async def get(self, request: For[None]) -> Merchant:
        async with self._runtime.pool.acquire() as db:
            return (await _load(db, request.merchant)).merchant

    async def list(self, paging: Paging) -> Page[Merchant]:
        rows = await self._runtime.pool.fetch(
            "SELECT * FROM merchants WHERE position < $1 ORDER BY position DESC LIMIT $2",
            *window(paging),
        )
        return page_of(rows, paging, lambda r: Account.model_validate_json(r["account"]).merchant)

    async def show(self, id: str) -> BoardedMerchant:
        """A test merchant with its credentials, whose signing key is also its secret."""
        async with self._runtime.pool.acquire() as db:
            account = await _load(db, id)
        if account.merchant.live:
            raise refuse("forbidden", "A live merchant's secret cannot be read back.")
        stored = account.credentials[0]
        secret = self._keys.open(stored.sealed_signing_key, id).decode()
        shown = Credentials(
            user=stored.user, secret=secret, signing_key=secret, api_key=stored.api_key
        )
        return BoardedMerchant(merchant=account.merchant, credentials=shown)

    async def announce_all(self) -> None:
        """Seal and sign every account under the newest keys, so that older ones can be dropped."""
        for row in await self._runtime.pool.fetch("SELECT id FROM merchants"):
            async with self._runtime.outbox.transaction() as transaction:
                await lock(transaction.db, [row["id"]])
                account = await _load(transaction.db, row["id"])
                for stored in account.credentials:
                    key = self._keys.open(stored.sealed_signing_key, row["id"])
                    stored.sealed_signing_key = self._keys.seal(key, row["id"])
                await self._save(transaction, account)

    @asynccontextmanager
    async def _changing(self, id: str) -> AsyncIterator[Transaction]:
        async with self._runtime.outbox.transaction() as transaction:
            await lock(transaction.db, [id])
            yield transaction
        # The change is made. If Kafka is away it follows later, and the caller still needs its
        # answer, which may hold a secret that is shown only once.
        with suppress(Exception):
            await asyncio.wait_for(self._runtime.outbox.flush(), _ANNOUNCE_SECONDS)

    async def _save(self, transaction: Transaction, account: Account) -> None:
        merchant = account.merchant
        merchant.version += 1
        if merchant.own_topics:
            copies = [topics.copy_of(topic.name, merchant.id) for topic in topics.COPIED]
            await kafka.create_copies(self._runtime.settings, copies)

        await transaction.db.execute(
            """INSERT INTO merchants (id, account, platform, sub_account) VALUES ($1, $2, $3, $4)
               ON CONFLICT (id) DO UPDATE SET account = excluded.account""",
            merchant.id,
            account.model_dump_json(),
            merchant.platform,
            merchant.sub_account,
        )
        transaction.publish(announcement(account))


def announcement(account: Account) -> Message:
    merchant = account.merchant
    return message(
        topics.ACCOUNTS,
        topics.ACCOUNT,
        account,
        service="accounts",
        id="evt_" + identifiers.derive(merchant.id, str(merchant.version)),
        key=merchant.id,
        traceparent=None,
    )


async def _load(db: Connection, id: str) -> Account:
    row = await db.fetchrow("SELECT * FROM merchants WHERE id = $1", id)
    if row is None:
        raise refuse("not_found", "There is no such merchant.")
    account = Account.model_validate_json(row["account"])
    account.merchant.platform, account.merchant.sub_account = row["platform"], row["sub_account"]
    return account


def _patched(model: type[Settings], current: dict[str, Any], patch: dict[str, Any]) -> Settings:
    try:
        return model.model_validate(_merged(current, patch))
    except ValidationError as error:
        raise problems.invalid(error.errors()) from None


def _merged(current: dict[str, Any], patch: dict[str, Any], inner: bool = False) -> dict[str, Any]:
    """A JSON merge patch (RFC 7396): null puts a setting back to its default."""
    merged = dict(current)
    for name, value in patch.items():
        if value is None and (inner or name in merged):
            merged.pop(name, None)
        elif isinstance(value, dict) and isinstance(merged.get(name), dict):
            merged[name] = _merged(merged[name], value, inner=True)
        else:
            merged[name] = value
    return merged
