"""Running counts and sums over time, for risk limits and for the networks' retry rules."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tercet_contracts.fields import Output
from tercet_contracts.money import ZERO

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_SLICES = 100


class Mark(Output):
    """One slice of one meter. A payment keeps its marks, so that it can be taken off again."""

    key: str
    at: datetime
    until: datetime  # when it stops counting

    @classmethod
    def in_window(cls, key: str, seconds: int, now: datetime) -> "Mark":
        """It counts for the whole window, and for at most a hundredth longer."""
        window = timedelta(seconds=seconds)
        at = now - (now - _EPOCH) % (window / _SLICES)
        return cls(key=key, at=at, until=at + window / _SLICES + window)


@dataclass(slots=True)
class Reading:
    count: int = 0
    amount: Decimal = ZERO


class Meters:
    def __init__(self, rows: Iterable[tuple[str, Mark, Reading]] = ()) -> None:
        self._slices: dict[tuple[str, str], list[tuple[Mark, Reading]]] = {}
        self.changes: dict[tuple[str, str, datetime], tuple[Mark, Reading]] = {}
        for merchant, mark, reading in rows:
            self._slices.setdefault((merchant, mark.key), []).append((mark, reading))

    def read(self, merchant: str, key: str, now: datetime) -> Reading:
        counting = [r for mark, r in self._slices.get((merchant, key), ()) if now < mark.until]
        return Reading(sum(r.count for r in counting), sum((r.amount for r in counting), ZERO))

    def add(self, merchant: str, mark: Mark, count: int, amount: Decimal) -> None:
        place = (merchant, mark.key, mark.at)
        if place not in self.changes:
            self.changes[place] = (mark, Reading())
            self._slices.setdefault((merchant, mark.key), []).append(self.changes[place])
        _, change = self.changes[place]
        change.count += count
        change.amount += amount
