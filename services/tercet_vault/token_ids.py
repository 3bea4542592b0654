"""A token's id: one of ours, one that a merchant chose, or one filled in from a pattern."""

import secrets

from tercet_contracts import identifiers
from tercet_contracts.banks import OWN_TOKEN
from tercet_contracts.card_numbers import Brand, holds_card_number, passes_luhn
from tercet_contracts.cards import CardFacts
from tercet_contracts.problems import Refusal, refuse
from tercet_contracts.tokens import TokenFormat
from tercet_runtime.database import Connection

_OURS = "tok"
_RESERVED = (f"{_OURS}_", OWN_TOKEN)
_ENOUGH_WITHOUT_DIGITS = 12
_TRIES = 100
_LETTERS: dict[Brand, str] = {
    "visa": "V",
    "mastercard": "M",
    "amex": "A",
    "discover": "D",
    "diners": "C",
    "jcb": "J",
    "unionpay": "U",
    "maestro": "O",
    "mir": "R",
}


def fresh() -> str:
    return identifiers.generate(_OURS)


def derived(*parts: str) -> str:
    return f"{_OURS}_{identifiers.derive(*parts)}"


def is_ours(id: str) -> bool:
    return id.startswith(f"{_OURS}_")


def shows_the_card(pattern: str | None, format: TokenFormat) -> bool:
    return "?" in (pattern or "") and (format.brand or format.last4)


def candidates(pattern: str | None, format: TokenFormat, card: CardFacts) -> list[str]:
    """The ids that a token may take, in the order in which to try them."""
    if pattern is None:
        return [fresh()]
    if pattern.startswith(_RESERVED):
        detail = f"An id of your own cannot start with {' or '.join(_RESERVED)}."
        raise refuse("invalid_token_format", detail, "id")
    if "?" not in pattern:
        return [pattern]

    prefix, suffix = pattern.split("?")
    suffix += (_LETTERS[card.brand] if format.brand else "") + card.last4 * format.last4
    room = format.length - len(prefix + suffix)
    may_go_without = prefix and suffix and len(prefix + suffix) >= _ENOUGH_WITHOUT_DIGITS
    if room < (0 if may_go_without else 1):
        detail = f"The id does not fit in a length of {format.length}."
        raise refuse("invalid_token_format", detail, "id")

    fillings = ([""] if may_go_without else []) + (_digits(room) if room else [])
    ids = (prefix + filling + suffix for filling in fillings)
    return [id for id in ids if not id.startswith(_RESERVED) and not _passes_for_a_card(id)]


async def free(db: Connection, merchant: str, ids: list[str]) -> list[str]:
    query = "SELECT token FROM cards WHERE merchant = $1 AND token = ANY($2)"
    taken = {row["token"] for row in await db.fetch(query, merchant, ids)}
    return [id for id in ids if id not in taken]


def none_free(pattern: str | None) -> Refusal:
    if "?" in (pattern or ""):
        return refuse("invalid_token_format", "No free id fits. Allow a greater length.", "id")
    return refuse("already_exists", "A token with that id exists.", "id")


def _digits(length: int) -> list[str]:
    """Where there are few ways to fill the room, this is all of them."""
    ways = 10**length
    if ways <= 10 * _TRIES:
        drawn = secrets.SystemRandom().sample(range(ways), ways)
    else:
        drawn = [secrets.randbelow(ways) for _ in range(_TRIES)]
    return [str(number).zfill(length) for number in drawn]


def _passes_for_a_card(id: str) -> bool:
    return holds_card_number(id) or (id.isdigit() and passes_luhn(id))
