"""Exact money: minor units, and the only rounding in Tercet."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Context, Decimal

from iso4217 import Currency

from tercet_contracts import limits

ZERO = Decimal(0)

# Wide enough that the product of any two accepted numbers is exact.
_EXACT = Context(prec=80, rounding=ROUND_HALF_UP)

# Metals and units of account have no minor unit, and nobody pays by card in them.
DECIMALS: dict[str, int] = {c.code: c.exponent for c in Currency if c.exponent is not None}
_MINOR_UNIT = {code: Decimal(1).scaleb(-decimals) for code, decimals in DECIMALS.items()}


def rounded(amount: Decimal, currency: str) -> Decimal:
    """Round half up to the minor unit. The result always has the currency's own decimals."""
    return _EXACT.plus(_EXACT.quantize(amount, _MINOR_UNIT[currency]))  # plus() turns -0 into 0


def is_whole(amount: Decimal, currency: str) -> bool:
    """Whether the amount is a whole number of minor units."""
    return _EXACT.quantize(amount, _MINOR_UNIT[currency]) == amount


def times(a: Decimal, b: Decimal) -> Decimal:
    """Multiply with no loss, whatever the thread's decimal context."""
    return _EXACT.multiply(a, b)


def percent_of(amount: Decimal, percent: Decimal) -> Decimal:
    """Not rounded, as a fixed part may yet be added."""
    return times(amount, _EXACT.scaleb(percent, -2))


def to_minor(amount: Decimal, currency: str) -> int:
    scaled = _EXACT.scaleb(amount, DECIMALS[currency])
    if (units := int(scaled)) != scaled:
        raise ValueError(f"{amount} is not a whole number of {currency} minor units")
    return units


def from_minor(units: int, currency: str) -> Decimal:
    return _EXACT.scaleb(Decimal(units), -DECIMALS[currency])


def share(total: Decimal, part: Decimal, whole: Decimal, currency: str) -> Decimal:
    """The share of `total` that goes with `part` out of `whole`."""
    return rounded(_EXACT.divide(times(total, part), whole), currency)


def minor_unit(currency: str) -> Decimal:
    return _MINOR_UNIT[currency]


def quotient(a: Decimal, b: Decimal, decimals: int) -> Decimal:
    """For prices and quantities, which may be finer than a minor unit."""
    return _EXACT.quantize(_EXACT.divide(a, b), Decimal(1).scaleb(-decimals))


def allocate(total: Decimal, weights: Sequence[Decimal], currency: str) -> list[Decimal]:
    """Split `total` in proportion to `weights`, so that the parts add up to it exactly.

    Each part is rounded down, and the units left over go to the largest remainders.
    """
    return _allocate(total, [to_minor(weight, currency) for weight in weights], currency)


def apportion(total: Decimal, percents: Sequence[Decimal], currency: str) -> list[Decimal]:
    """Likewise, by figures that need not be amounts."""
    return _allocate(total, [int(_EXACT.scaleb(p, limits.DECIMALS)) for p in percents], currency)


def _allocate(total: Decimal, sizes: Sequence[int], currency: str) -> list[Decimal]:
    units, whole = to_minor(total, currency), sum(sizes)
    if whole <= 0 or min(sizes) < 0:
        raise ValueError("weights must not be negative, and must not all be zero")

    parts = [units * size // whole for size in sizes]
    neediest = sorted(range(len(sizes)), key=lambda i: -(units * sizes[i] % whole))
    for index in neediest[: units - sum(parts)]:
        parts[index] += 1
    return [from_minor(part, currency) for part in parts]
