"""Write and read a file of either network."""

from collections.abc import Sequence

from tercet_settlement.banking.formats.models import BankFile, Entry, Heading, Originator, Reply


def check_originator(network: str, originator: Originator) -> None:
    raise NotImplementedError


def trace_number(network: str, originator: Originator, heading: Heading, serial: int) -> str:
    raise NotImplementedError


def write(
    network: str, originator: Originator, heading: Heading, entries: Sequence[Entry]
) -> bytes:
    raise NotImplementedError


def write_answers(
    network: str, originator: Originator, heading: Heading, answers: Sequence[Reply]
) -> bytes:
    raise NotImplementedError


def read(content: bytes) -> BankFile:
    raise NotImplementedError


def reason_of(network: str, code: str) -> str:
    raise NotImplementedError
