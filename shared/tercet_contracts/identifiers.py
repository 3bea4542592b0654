"""Ids. They are base32, so that none can be mistaken for a card number."""

import base64
import hashlib
import secrets


def _spell(raw: bytes) -> str:
    return base64.b32encode(raw).decode().lower()


def derive(*parts: str) -> str:
    """The same 24 characters for the same parts, on any machine and in every release."""
    framed = "".join(f"{len(part)}:{part}" for part in parts)
    return _spell(hashlib.sha256(framed.encode()).digest()[:15])


def generate(prefix: str, size: int = 15) -> str:
    """An id that nobody can guess, from `size` random bytes (a multiple of five)."""
    return f"{prefix}_{_spell(secrets.token_bytes(size))}"
