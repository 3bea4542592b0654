"""Each service's own copy of the merchants, kept from the compacted accounts topic."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from tercet_contracts import topics
from tercet_contracts.internal.accounts import Account
from tercet_contracts.merchants import Merchant
from tercet_runtime.failures import Unavailable
from tercet_runtime.settings import Settings
from tercet_runtime.tail import Tail

Found = TypeVar("Found")


class Directory:
    def __init__(self, settings: Settings) -> None:
        self.accounts: dict[str, Account] = {}
        # By secret hash and by publishable key. The account says whether they are still valid.
        self.holders: dict[str, str] = {}
        self.tail = Tail(settings, topics.ACCOUNTS, self._take)

    async def insist(self, look: Callable[[], Found | None]) -> Found | None:
        """Look, and if nothing is found, catch up and look again: our copy may be behind."""
        if (found := look()) is None:
            await self.tail.catch_up()
            found = look()
        return found

    async def merchants(self, ids: Iterable[str]) -> dict[str, Merchant]:
        """Merchants that another service has already vouched for, so that they must exist."""
        return {id: await self.merchant(id) for id in set(ids)}

    async def merchant(self, id: str) -> Merchant:
        account = await self.insist(lambda: self.accounts.get(id))
        if account is None:
            raise Unavailable(f"The accounts service has not yet announced the merchant {id}.")
        return account.merchant

    def _take(self, account: Account) -> None:
        merchant = account.merchant
        known = self.accounts.get(merchant.id)
        if known and known.merchant.version > merchant.version:
            return  # a replay

        for old in known.credentials if known else ():
            del self.holders[old.secret_hash], self.holders[old.api_key]
        for new in account.credentials:
            self.holders[new.secret_hash] = self.holders[new.api_key] = merchant.id
        self.accounts[merchant.id] = account
