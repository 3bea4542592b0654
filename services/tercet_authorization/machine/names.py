"""Finding an operation by the processor's id for it, or by its own reference."""

from collections.abc import Iterator

from tercet_contracts.imports import Parent
from tercet_contracts.internal.commands import Command, Record
from tercet_contracts.orders import Annotations

Name = tuple[str, str, str]  # a merchant, a name, and the id of a payment that answers to it


def by_processor(id: str) -> str:
    return f"p:{id}"


def by_reference(reference: str) -> str:
    return f"r:{reference}"


def of_parent(parent: Parent) -> str:
    if parent.processor_id:
        return by_processor(parent.processor_id)
    return by_reference(parent.reference) if parent.reference else parent.payment_id or ""


def claimed_by(terms: Annotations) -> str | None:
    """The name that must still be free."""
    reference = terms.notes and terms.notes.reference
    return by_reference(reference) if terms.unique and reference else None


def needed_by(command: Command) -> Iterator[str]:
    terms = command.transaction if isinstance(command, Record) else command
    if isinstance(terms, Annotations) and (claimed := claimed_by(terms)):
        yield claimed
    if isinstance(command, Record):
        yield by_processor(command.transaction.processor_id)
        if (parent := command.transaction.parent) and not parent.payment_id:
            yield of_parent(parent)
