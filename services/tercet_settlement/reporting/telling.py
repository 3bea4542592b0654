"""Sending rows to reporting, many to a message."""

from collections.abc import Iterable, Iterator

from tercet_contracts import identifiers, topics
from tercet_contracts.internal.books import Books, Movement
from tercet_runtime.messages import message
from tercet_runtime.outbox import Transaction

_ROWS_AT_ONCE = 2000
# A message serves many orders, and so belongs to the trace of none.
_UNTRACED = f"00-{'f' * 32}-{'f' * 16}-00"


def tell(transaction: Transaction, **rows: Iterable[object]) -> None:
    """The names are those of the fields of `Books`."""
    for some in _in_parts((name, row) for name, each in rows.items() for row in each):
        id = identifiers.generate("evt")
        books = Books.model_construct(None, **{name: tuple(each) for name, each in some.items()})
        transaction.publish(
            message(
                *(topics.BOOKS, topics.BOOKED, books),
                service="settlement",
                id=id,
                key=id,
                traceparent=_UNTRACED,
            )
        )


def _in_parts(rows: Iterable[tuple[str, object]]) -> Iterator[dict[str, list[object]]]:
    part: dict[str, list[object]] = {}
    size = 0
    for name, row in rows:
        part.setdefault(name, []).append(row)
        size += 1 + (len(row.fees) if isinstance(row, Movement) else 0)
        if size >= _ROWS_AT_ONCE:
            yield part
            part, size = {}, 0
    if part:
        yield part
