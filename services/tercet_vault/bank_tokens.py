"""Tokens that stand for bank accounts: an account's own, and those that a merchant names.

A named one is a row of `cards`, so that no card can have its id. It holds nothing secret, and
points at an account. A change of the numbers points it at another.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import asyncpg

from tercet_contracts.banks import OWN_TOKEN, BankAccount, StoredBankAccount
from tercet_contracts.problems import refuse
from tercet_contracts.tokens import BankAccountChange, Token, TokenChange, TokenLabels, TokenToSave
from tercet_runtime.database import Connection
from tercet_vault import rules, token_ids
from tercet_vault.bank_accounts import BankAccounts
from tercet_vault.shelf import SHOWN, token_of

_CHANGING = "bank_account, last4, fingerprint, active, customer, reference, starts_on, ends_on"
_ADD = f"""
    INSERT INTO cards (merchant, token, {_CHANGING}, fixed, brand, exp_month, exp_year, holder)
    VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, 'unknown', 0, 0, '')
    ON CONFLICT DO NOTHING RETURNING {SHOWN}
"""
_REPLACE = f"""
    UPDATE cards SET ({_CHANGING}) = ($3, $4, $5, $6, $7, $8, $9, $10)
    WHERE merchant = $1 AND token = $2
"""


class BankTokens:
    def __init__(self, accounts: BankAccounts) -> None:
        self._accounts = accounts

    async def tokens_of(self, db: Connection, rows: Sequence[asyncpg.Record]) -> list[Token]:
        """Of rows of any kind, with their merchants. Cards alone take no query."""
        accounts = await self._accounts.shown(db, {row["bank_account"] for row in rows} - {None})
        return [
            _pointing(row, accounts[row["merchant"], row["bank_account"]])
            if row["bank_account"]
            else token_of(row)
            for row in rows
        ]

    async def unnamed(self, db: Connection, ids: Iterable[str]) -> dict[tuple[str, str], Token]:
        """Those of the ids that are an account's own, each by its owner and its id."""
        accounts = await self._accounts.shown(db, {id for id in ids if id.startswith(OWN_TOKEN)})
        return {key: _own_token(account) for key, account in accounts.items()}

    async def save(
        self, db: Connection, merchant: str, new: TokenToSave, account: BankAccount
    ) -> Token:
        if new.single_use:
            raise refuse("invalid_request", "Only a card's token can be.", "single_use")
        if new.format.brand:
            raise refuse("invalid_token_format", "A bank account has no brand.", "format.brand")
        account.require_network()
        rules.check_bank_labels(account, id=new.id, customer=new.customer, reference=new.reference)

        stored = await self._accounts.add(db, merchant, account)
        labels = new.model_dump(include=set(TokenLabels.model_fields))
        token = _own_token(stored).model_copy(update=labels)
        fixed = token_ids.shows_the_card(new.id, new.format)

        ids = token_ids.candidates(new.id, new.format, token)
        ids = [id for id in ids if token_ids.is_ours(id) or not account.is_spelt_in(id)]
        for id in await token_ids.free(db, merchant, ids):
            if row := await db.fetchrow(_ADD, merchant, id, *_changing(token), fixed):
                return _pointing(row, stored)
        raise token_ids.none_free(new.id)

    async def change(self, db: Connection, row: asyncpg.Record, change: TokenChange) -> Token:
        if change.card:
            raise refuse("invalid_request", "The token is a bank account's.", "card")
        merchant, id = row["merchant"], row["token"]
        before = await self._accounts.opened(db, merchant, row["bank_account"])
        after = _revised(before, change.bank_account or BankAccountChange())
        after.require_network()
        if row["fixed"] and after.number != before.number:
            detail = "The token's id shows its account's last digits. Make a new token."
            raise refuse("card_is_fixed", detail, "bank_account.number")

        token = rules.relabelled(
            _pointing(row, await self._accounts.add(db, merchant, after)), change
        )
        own_id = None if token_ids.is_ours(id) else id
        for each in (before, after):
            rules.check_bank_labels(
                each, id=own_id, customer=token.customer, reference=token.reference
            )
        await db.execute(_REPLACE, merchant, id, *_changing(token))
        return token


def _revised(account: BankAccount, change: BankAccountChange) -> BankAccount:
    fields = change.model_dump(exclude_none=True)
    fields |= change.model_dump(include={"name"}, exclude_unset=True)
    if change.routing_number or change.number:
        fields["bank"] = None  # it has the old numbers in their other forms
    return account.model_copy(update=fields)


def _facts(account: StoredBankAccount) -> dict[str, Any]:
    return {"bank_account": account, "last4": account.last4, "fingerprint": account.fingerprint}


def _pointing(row: asyncpg.Record, account: StoredBankAccount) -> Token:
    return Token(**dict(row) | _facts(account))


def _own_token(account: StoredBankAccount) -> Token:
    return Token(
        token=account.token,
        brand="unknown",
        product=None,
        exp_month=0,
        exp_year=0,
        created_at=account.created_at,
        **_facts(account),
    )


def _changing(token: Token) -> tuple[object, ...]:
    assert token.bank_account is not None
    return (
        *(token.bank_account.token, token.last4, token.fingerprint, token.active),
        *(token.customer, token.reference, token.starts_on, token.ends_on),
    )
