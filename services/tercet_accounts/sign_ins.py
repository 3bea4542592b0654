"""Checking users' passwords, and locking out those whose passwords are being guessed."""

import asyncio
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
        if self._waiting >= _WAITING:
            raise refuse("rate_limited", "Too many passwords are being checked. Try again.")
        self._waiting += 1
        try:
            async with self._turns, open_register(self._runtime, ITSELF) as register:
                return SignedIn(account=await _attempt(register, given))
        finally:
            self._waiting -= 1


async def _attempt(register: Register, given: SignIn) -> UserAccount | None:
    """Each costs one hash, so that its time tells nothing. The row's lock makes them take turns."""
    sql = "SELECT * FROM users WHERE name = $1 FOR UPDATE"
    row = await register.db.fetchrow(sql, given.name.lower()) if given.name.isprintable() else None
    if row is None:
        await hash_password(given.password)
        return None

    account, now = UserAccount.model_validate_json(row["account"]), datetime.now(UTC)
    is_right = await verify_password(given.password, row["password_hash"])
    if not account.user.can_sign_in(now):
        return None
    if is_right:
        return account  # It clears no failure, or a busy user could be guessed at for ever.

    failures = [*(at for at in row["failures"] if now - at < _LOCK_OUT), now]
    if len(failures) >= limits.WRONG_PASSWORDS:
        failures, account.user.locked_until = [], now + _LOCK_OUT
        await register.save_user(account, row["password_hash"])
        locked = FieldChange(field="locked_until", before=None, after=account.user.locked_until)
        await register.log_user("user.locked", [locked], account.user)
    sql = "UPDATE users SET failures = $2 WHERE name = $1"
    await register.db.execute(sql, row["name"], failures)
    return None
