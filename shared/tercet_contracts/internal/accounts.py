"""A merchant as the other services keep it."""

import hashlib
from datetime import datetime

from tercet_contracts.fields import Output
from tercet_contracts.merchants import FeePlan, Merchant


def hash_secret(secret: str) -> str:
    """Tercet makes each secret from 200 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()


class StoredCredentials(Output):
    user: str
    secret_hash: str
    sealed_signing_key: str
    api_key: str
    expires_at: datetime | None = None


class FormerFee(Output):
    plan: FeePlan
    until: datetime


class Account(Output):
    merchant: Merchant
    credentials: list[StoredCredentials]
    former_fees: list[FormerFee] = []  # noqa: RUF012 - oldest first; pydantic copies defaults
    terminal_passwords: dict[str, str] = {}  # noqa: RUF012 - hashes, by terminal

    def fee_at(self, moment: datetime) -> FeePlan:
        """So that a sale costs what it did when it was made, however late it is booked."""
        return next((f.plan for f in self.former_fees if moment < f.until), self.merchant.fee)

    def valid_credentials(self, now: datetime) -> list[StoredCredentials]:
        return [c for c in self.credentials if c.expires_at is None or c.expires_at > now]
