"""Pairing rows with movements, one to one. No I/O."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from datetime import timedelta
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple, TypeVar

from tercet_contracts.imports import PROCESSOR as IMPORTED
from tercet_contracts.reconciliations import Reason
from tercet_settlement.reconciliation.records import Movement, Row

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

# How much later than its movement a row with no name may be dated, the likeliest first.
LAGS = [timedelta(days) for days in (0, 1, -1, 2, -2, 3, -3, 4, -4)]

_ORIGIN = ("merchant", "processor", "told_at")
_money = attrgetter("amount", "currency")
_whose = attrgetter("merchant", "processor")


class Verdict(NamedTuple):
    movement: Movement | None
    reason: Reason | None  # None: they match


def match(
    rows: Mapping[int, Row], movements: Collection[Movement], taken: Iterable[str] = ()
) -> dict[int, Verdict]:
    """A verdict for each row. `taken` are the operations that other rows have for good."""
    matcher = _Matcher(rows, taken)
    by_processor_id = _by_processor_id(movements)
    matcher.by_name(by_processor_id, "processor_id")
    matcher.by_name(by_processor_id, "payment_id")  # some processors give theirs that heading
    for ours in ("operation_id", "payment_id"):
        if matcher.left:
            by_own_id = grouped(movements, attrgetter(ours))
            for column in ("payment_id", "processor_id", "reference"):
                matcher.by_name(by_own_id, column)
    if matcher.left:
        matcher.by_name(grouped(movements, attrgetter("reference")), "reference")
    if matcher.left:
        matcher.by_date(grouped(movements, attrgetter("amount", "currency", "day")))
    return matcher.verdicts | dict.fromkeys(matcher.left, Verdict(None, "missing_here"))


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def _by_processor_id(movements: Collection[Movement]) -> dict[str | None, list[Movement]]:
    """Many processors list a refund under the id of its sale, so that names it too."""
    index = grouped(movements, attrgetter("processor_id"))
    given_back = grouped((m for m in movements if m.amount < 0), attrgetter("payment_id"))
    for sale in movements:
        if sale.amount > 0 and sale.payment_id in given_back:
            named = index[sale.processor_id]
            named += [refund for refund in given_back[sale.payment_id] if refund not in named]
    return index


class _Matcher:
    def __init__(self, rows: Mapping[int, Row], taken: Iterable[str]) -> None:
        self.left = dict(rows)
        self.verdicts: dict[int, Verdict] = {}
        self._taken = set(taken)

    def by_name(self, index: Mapping[str | None, list[Movement]], column: str) -> None:
        known = (id for id, row in self.left.items() if (n := getattr(row, column)) and n in index)
        key = attrgetter(column, *_ORIGIN)
        namesakes = []
        for (name, *_), ids in grouped(known, lambda id: key(self.left[id])).items():
            named = within(self.left[ids[0]], index[name])
            if column == "processor_id":
                # An import's id is its merchant's word, and must not hide one that we were given.
                named = [m for m in named if m.processor != IMPORTED] or named
                if not named and any(_is_anothers(self.left[ids[0]], m) for m in index[name]):
                    # Its reference must not give it to a sale of the merchant that was chosen.
                    for id in ids:
                        self._decide(id, None, "missing_here")
            if len(ids) == len(named) == 1 and self._agree(self.left[ids[0]], named[0]):
                self._decide(ids[0], named[0], None)  # the usual case, and the quick way
            elif named:
                namesakes.append((name, ids, named))

        # All that agree are paired before any that differ.
        for _, ids, named in namesakes:
            by_money = grouped(named, _money)
            for money, alike in grouped(ids, lambda id: _money(self.left[id])).items():
                self._pair_alike(alike, by_money.get(money, []))
        for name, ids, named in namesakes:
            self._explain([id for id in ids if id in self.left], name, named)

    def by_date(self, index: Mapping[tuple[object, ...], list[Movement]]) -> None:
        nameless = [id for id, row in self.left.items() if not row.name]
        key = attrgetter("amount", "currency", "day", *_ORIGIN)
        groups = grouped(nameless, lambda id: key(self.left[id]))
        for lag in LAGS:
            for (amount, currency, day, *_), all_ids in groups.items():
                if (alike := index.get((amount, currency, day - lag))) and (
                    ids := [id for id in all_ids if id in self.left]
                ):
                    self._pair_alike(ids, within(self.left[ids[0]], alike))

    def _agree(self, row: Row, movement: Movement) -> bool:
        return _money(row) == _money(movement) and movement.operation_id not in self._taken

    def _pair_alike(self, ids: list[int], alike: list[Movement]) -> None:
        free = [m for m in alike if m.operation_id not in self._taken]
        if len(free) > len(ids):
            if len(set(map(_whose, free))) > 1:
                # A guess could release money that has not come.
                for id in ids:
                    self._decide(id, None, "duplicate")
                return
            if day := self.left[ids[0]].day:
                free.sort(key=lambda movement: abs(movement.day - day))
        for id, movement in zip(ids, free, strict=False):
            self._decide(id, movement, None)

    def _explain(self, ids: list[int], name: str, named: list[Movement]) -> None:
        """These rows have a name that we know, and no free movement of their amount."""
        free = [m for m in named if m.operation_id not in self._taken]
        if len(set(map(_whose, free))) > 1:
            free = []
        waiting = {way: deque(found) for way, found in grouped(free, _direction).items()}
        amounts = set(map(_money, named))
        own_ways = {_direction(m) for m in named if name in (m.processor_id, m.operation_id)}

        for id in ids:
            row = self.left[id]
            # Else a voided one, or a refund of that very id which the file gives with no sign.
            ways = [_direction(row), 0, *([-1] if own_ways == {-1} else [])]
            if queue := next(filter(None, map(waiting.get, ways)), None):
                movement = queue.popleft()
                reason: Reason = "amount" if movement.currency == row.currency else "currency"
                self._decide(id, movement, reason)
            elif _money(row) in amounts or _direction(row) in own_ways:
                self._decide(id, None, "duplicate")

    def _decide(self, id: int, movement: Movement | None, reason: Reason | None) -> None:
        del self.left[id]
        self.verdicts[id] = Verdict(movement, reason)
        if movement:
            self._taken.add(movement.operation_id)


def within(row: Row, movements: list[Movement]) -> list[Movement]:
    """Those that the row could be about."""
    return [
        movement
        for movement in movements
        if row.merchant in (None, movement.merchant)
        and row.processor in (None, movement.processor)
        and (row.told_at is None or movement.moved_at <= row.told_at or _may_be_late(row, movement))
    ]


def _is_anothers(row: Row, namesake: Movement) -> bool:
    return (
        row.merchant not in (None, namesake.merchant)
        and row.processor in (None, namesake.processor)
        and namesake.processor != IMPORTED
    )


def _may_be_late(row: Row, movement: Movement) -> bool:
    """A file cannot tell of a sale that is yet to be made, but it can of one yet to be imported.

    An amount alone is too little for any merchant's import to explain a row away.
    """
    return movement.imported and bool(row.name or row.merchant)


def _direction(side: Row | Movement) -> int:
    return int(side.amount.compare(Decimal(0)))
