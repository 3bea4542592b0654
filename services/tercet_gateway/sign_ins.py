"""Users' passwords. The accounts service hashes them and counts the failures, for all gateways.

A gateway remembers each password that was right, so that a request costs no hash and no call.
"""

import asyncio
import hmac
import os
from dataclasses import dataclass
from datetime import UTC, datetime

from tercet_contracts.internal import boarding
from tercet_contracts.internal.access import Principal
from tercet_contracts.internal.accounts import UserAccount
from tercet_contracts.problems import refuse
from tercet_runtime.calls import Services
from tercet_runtime.directory import Directory


@dataclass
class _Known:
    digest: bytes  # under a key that only this process has
    account: UserAccount
    principal: Principal


class SignIns:
    def __init__(self, directory: Directory, services: Services) -> None:
        self._directory = directory
        self._services = services
        self._key = os.urandom(32)
        self._known: dict[str, _Known] = {}
        self._checking: dict[tuple[str, bytes], asyncio.Task[Principal | None]] = {}

    def recall(self, name: str, password: str) -> Principal | None:
        name = name.lower()
        if (known := self._known.get(name)) is None:
            return None

        account = self._directory.users[name]
        if not (
            hmac.compare_digest(known.digest, self._digest(password))
            and account.password_version == known.account.password_version
            and account.user.can_sign_in(datetime.now(UTC))
            and not account.user.needs_code
        ):
            # Or a burst of guesses could find the password here, before a lock-out is announced.
            del self._known[name]
            return None
        if account is not known.account:
            known.account, known.principal = account, _principal(account)
        return known.principal

    async def check(self, name: str, password: str) -> Principal | None:
        """Requests that come together with the same password share one call."""
        attempt = name.lower(), self._digest(password)
        if attempt not in self._checking:
            task = self._checking[attempt] = asyncio.create_task(self._ask(attempt[0], password))
            task.add_done_callback(lambda _: self._checking.pop(attempt))
        return await asyncio.shield(self._checking[attempt])

    async def _ask(self, name: str, password: str) -> Principal | None:
        given = boarding.SignIn(name=name, password=password)
        if (account := (await self._services.call(boarding.SIGN_IN, given)).account) is None:
            return None
        self._directory.take_user(account)
        if account.user.needs_code:
            raise refuse("unauthenticated", "This user needs a code, so it can only use /console.")
        known = self._known[name] = _Known(self._digest(password), account, _principal(account))
        return known.principal

    def _digest(self, password: str) -> bytes:
        return hmac.digest(self._key, password.encode(), "sha256")


def _principal(account: UserAccount) -> Principal:
    return Principal.of_user(account.user, account.proxies)
