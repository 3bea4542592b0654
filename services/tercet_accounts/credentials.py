"""Making and rotating a merchant's credentials."""

from datetime import datetime, timedelta

from tercet_contracts import identifiers, limits
from tercet_contracts.internal.accounts import Account, StoredCredentials, hash_secret
from tercet_contracts.merchants import Credentials, Merchant
from tercet_contracts.problems import refuse
from tercet_runtime.keys import Keyring

_SECRET_BYTES = 25


def issue(merchant: Merchant) -> Credentials:
    secret = identifiers.generate("sk", _SECRET_BYTES)
    return Credentials(
        user=merchant.id,
        secret=secret,
        # A signing key must be stored so that it can be read back. A live secret never is.
        signing_key=identifiers.generate("sig", _SECRET_BYTES) if merchant.live else secret,
        api_key=identifiers.generate("pk"),
    )


def protect(credentials: Credentials, merchant_id: str, keys: Keyring) -> StoredCredentials:
    return StoredCredentials(
        user=credentials.user,
        secret_hash=hash_secret(credentials.secret),
        sealed_signing_key=keys.seal(credentials.signing_key.encode(), merchant_id),
        api_key=credentials.api_key,
    )


def retire(account: Account, overlap_seconds: int, now: datetime) -> list[StoredCredentials]:
    """The account's credentials, set to end when the overlap does."""
    end = now + timedelta(seconds=overlap_seconds)
    kept = [
        old.model_copy(update={"expires_at": min(old.expires_at or end, end)})
        for old in account.valid_credentials(now)
        if overlap_seconds
    ]
    if len(kept) >= limits.CREDENTIALS_PER_MERCHANT:
        detail = f"At most {limits.CREDENTIALS_PER_MERCHANT} sets of credentials can overlap."
        raise refuse("limit_reached", f"{detail} Rotate with none.", "overlap_seconds")
    return kept
