"""A merchant as the other services keep it."""

import hashlib
from datetime import datetime

from tercet_contracts.fields import Output
from tercet_contracts.merchants import Merchant


def hash_secret(secret: str) -> str:
    """Tercet makes each secret from 200 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode()).hexdigest()


class StoredCredentials(Output):
    user: str
    secret_hash: str
    sealed_signing_key: str
    api_key: str
    expires_at: datetime | None = None


class Account(Output):
    merchant: Merchant
    credentials: list[StoredCredentials]

    def valid_credentials(self, now: datetime) -> list[StoredCredentials]:
        return [c for c in self.credentials if c.expires_at is None or c.expires_at > now]
