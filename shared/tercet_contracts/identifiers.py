"""Ids. They are base32, so that none can be mistaken for a card number."""

import hashlib
import secrets

_ALPHABET = "abcdefghijklmnopqrstuvwxyz234567"
_PAIRS = [first + second for first in _ALPHABET for second in _ALPHABET]


def spell(raw: bytes) -> str:
    """Base32 of a multiple of five bytes. The standard library's takes three times as long."""
    number = int.from_bytes(raw)
    return "".join([_PAIRS[number >> shift & 1023] for shift in range(8 * len(raw) - 10, -1, -10)])


def derive(*parts: str) -> str:
    """The same 24 characters for the same parts, on any machine and in every release."""
    framed = "".join(f"{len(part)}:{part}" for part in parts)
    return spell(hashlib.sha256(framed.encode()).digest()[:15])


def generate(prefix: str, size: int = 15) -> str:
    """An id that nobody can guess, from `size` random bytes (a multiple of five)."""
    return f"{prefix}_{spell(secrets.token_bytes(size))}"
