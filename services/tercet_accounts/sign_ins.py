"""Checking users' passwords, and locking out those whose passwords or codes are being guessed."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from tercet_accounts.register import ITSELF, Register, open_register
from tercet_contracts import limits
from tercet_contracts.audit_log import FieldChange
from tercet_contracts.internal.accounts import UserAccount
from tercet_contracts.internal.boarding import SignedIn, SignIn
from tercet_contracts.problems import refuse
from tercet_runtime.passwords import hash_password, verify_password
from tercet_runtime.service import Runtime

# Anyone can ask for a hash, so they get few connections and a short queue.
_AT_ONCE, _WAITING = 2, 100
_LOCK_OUT = timedelta(seconds=limits.LOCK_OUT_SECONDS)


class SignIns:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._waiting = 0

    async def check(self, given: SignIn) -> SignedIn:
        async with self.turn() as register:
            known = await check_password(register, given)
        return SignedIn(account=known[0] if known else None)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[Register]:
        if self._waiting >= _WAITING:
            raise refuse("rate_limited", "Too many passwords are being checked. Try again.")
        self._waiting += 1
        try:
            async with self._turns, open_register(self._runtime, ITSELF) as register:
                yield register
        finally:
            self._waiting -= 1


async def check_password(register: Register, given: SignIn) -> tuple[UserAccount, str] | None:
    """The user and its password's hash, if the password is right.

    Each costs one hash, so that its time tells nothing. The row's lock makes them take turns.
    """
    sql = "SELECT * FROM users WHERE name = $1 FOR UPDATE"
    row = await register.db.fetchrow(sql, given.name.lower()) if given.name.isprintable() else None
    if row is None:
        await hash_password(given.password)
        return None

    account = UserAccount.model_validate_json(row["account"])
    is_right = await verify_password(given.password, row["password_hash"])
    if not account.user.can_sign_in(datetime.now(UTC)):
        return None
    if is_right:
        # It clears no failure, or a busy user could be guessed at for ever.
        return account, row["password_hash"]
    await count_failure(register, account, row["password_hash"])
    return None


async def count_failure(register: Register, account: UserAccount, password_hash: str) -> None:
    """Of a password or a code. The caller holds the lock on the user's row."""
    user, db, now = account.user, register.db, datetime.now(UTC)
    earlier = await db.fetchval("SELECT failures FROM users WHERE position = $1", user.number)
    failures = [*(at for at in earlier if now - at < _LOCK_OUT), now]
    if len(failures) >= limits.WRONG_PASSWORDS:
        failures, user.locked_until = [], now + _LOCK_OUT
        await register.save_user(account, password_hash)
        await register.end_sessions(user)
        locked = FieldChange(field="locked_until", before=None, after=user.locked_until)
        by_tercet = replace(register, principal=replace(register.principal, name=ITSELF))
        await by_tercet.log_user("user.locked", [locked], user)
    await db.execute("UPDATE users SET failures = $2 WHERE position = $1", user.number, failures)
