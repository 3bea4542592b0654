"""Each card of a file, checked as the vault would check it, or the reason why it is rejected."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from tercet_contracts.problems import Refusal, invalid, refuse
from tercet_contracts.transfers import ExportPage, MovedCard, RejectedRow
from tercet_vault import rules
from tercet_vault.transfers.plain import PlainFile


class Place(NamedTuple):
    line: int
    card: int | None = None  # a line of an export holds many

    def rejected(self, reason: str) -> RejectedRow:
        which = f"Card {self.card}: " if self.card else ""
        return RejectedRow(line=self.line, reason=which + reason)


# In place of a card, there may be a reason. It never quotes the file.
Row = tuple[Place, MovedCard | str]


def of_table(file: PlainFile) -> Iterator[Row]:
    for line, cells in file.rows():
        try:
            yield Place(line), _checked(file.fields_of(cells))
        except Refusal as refusal:
            yield Place(line), refusal.problem.detail


def of_export(pages: Sequence[ExportPage]) -> Iterator[Row]:
    for page in pages:
        for at, fields in enumerate(page.cards, start=1):
            try:
                yield Place(page.page, at), _checked(fields)
            except Refusal as refusal:
                yield Place(page.page, at), refusal.problem.detail


def _checked(fields: dict[str, Any]) -> MovedCard:
    try:
        card = MovedCard.model_validate(fields)
    except ValidationError as error:
        if error.errors()[0]["loc"] == ("id",):
            detail = "The id must be 1 to 64 letters, digits and characters of :@|+/_,.-"
            raise refuse("invalid_request", detail) from None
        raise invalid(error.errors()) from None
    rules.check_number(card.number)
    rules.check_labels(card.number, id=card.id, customer=card.customer, reference=card.reference)
    rules.check_order(card.starts_on, card.ends_on)
    return card
