"""A payout's bank accounts. Numbers go to the vault, and come back masked."""

from dataclasses import dataclass

from tercet_contracts.banks import (
    BankAccount,
    BankDetails,
    HolderAddress,
    StoredBankAccount,
    masked,
)
from tercet_contracts.internal import funds
from tercet_contracts.problems import refuse
from tercet_gateway.clients import MerchantClient
from tercet_gateway.dialects.fourlevers.management import packets
from tercet_gateway.dialects.fourlevers.management.documents import Document, require
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

_ADDRESS = {
    "country": "country",
    "streetAddress": "street",
    "city": "city",
    "province": "region",
    "zipCode": "postal_code",
}


def is_masked(number: str) -> bool:
    return "*" in number


def check(given: packets.Ach) -> None:
    """All that can be wrong with one is found before anything is stored."""
    if given.useBillingAdress:
        require(given, "billingAddress")
        assert given.billingAddress
        with spelt(under="billingAddress"):
            require(given.billingAddress, "country", "streetAddress", "city", "zipCode")
    if is_masked(given.accountNumber):
        return
    require(given, "nameOnAccount")
    least = 9 if isinstance(given, packets.AchInCurrency) else 0
    if not least <= len(given.routingNumber) <= 9:
        raise refuse("invalid_request", "It must have nine characters.", "routingNumber")


@dataclass
class Banks:
    """Those that an account's settings name."""

    client: MerchantClient
    stored: dict[str, StoredBankAccount]

    @classmethod
    async def of(cls, client: MerchantClient, tokens: set[str]) -> "Banks":
        return cls(client, {t: await client.ask(funds.GET_BANK_ACCOUNT, t) for t in sorted(tokens)})

    def show(self, token: str) -> Document:
        account = self.stored[token]
        assert account.details
        return {"accountNumber": masked(account.last4)} | _show_details(account.details)

    async def take(self, given: packets.Ach, currency: str, had: str | None) -> str:
        """Its token. `had` is the one that this payout had for the currency."""
        details = _read_details(given, currency)
        if not is_masked(given.accountNumber):
            new = BankAccount(**dict(details), number=given.accountNumber)
            return (await self.client.ask(funds.SAVE_BANK_ACCOUNT, new)).token

        account = self._behind(given, had)
        assert account.details
        if _show_details(account.details) == _show_details(details):
            return account.token
        if account.details.routing_number != details.routing_number:
            detail = "With another routingNumber, give it in full."
            raise refuse("invalid_request", detail, "accountNumber")
        details.country = account.details.country
        revision = funds.BankRevision(token=account.token, details=details)
        return (await self.client.ask(funds.REVISE_BANK_ACCOUNT, revision)).token

    def _behind(self, given: packets.Ach, had: str | None) -> StoredBankAccount:
        last4 = given.accountNumber.lstrip("*")
        alike = {token: each for token, each in self.stored.items() if each.last4 == last4}
        if had and had in alike:
            return alike[had]
        if len({each.fingerprint for each in alike.values()}) != 1:
            detail = "No one stored account ends like this. Give it in full."
            raise refuse("invalid_request", detail, "accountNumber")
        return next(iter(alike.values()))


def _show_details(details: BankDetails) -> Document:
    address = details.address
    return {
        "routingNumber": details.routing_number,
        "nameOnAccount": details.name,
        "accountType": details.account_type.title(),
        "entityType": details.holder.title(),
        "useBillingAdress": address is not None,
        "billingAddress": address and {own: getattr(address, n) for own, n in _ADDRESS.items()},
    }


def _read_details(given: packets.Ach, currency: str) -> BankDetails:
    address = given.billingAddress if given.useBillingAdress else None
    lines = {native: getattr(address, own, None) for own, native in _ADDRESS.items()}
    return BankDetails(
        routing_number=given.routingNumber,
        country="CA" if currency == "CAD" else None,
        name=given.nameOnAccount,
        account_type="savings" if given.accountType == "Savings" else "checking",
        holder="personal" if given.entityType == "Personal" else "business",
        address=HolderAddress(**lines) if address else None,
    )
