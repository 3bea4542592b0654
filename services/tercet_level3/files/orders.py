"""Orders in JSON: one, a list of them, or one on each line. Each is a whole event or its `data`."""

import json
import re
from collections.abc import Iterator
from typing import Any

from tercet_contracts import topics
from tercet_contracts.card_numbers import mask
from tercet_contracts.problems import refuse
from tercet_level3.files.found import Raw
from tercet_runtime.encodings import decode

_SPACE = re.compile(r"\s*")
_KNOWN = {name for order in topics.ORDERS.types for name in order.model.model_fields}
_KNOWN |= {"card", "capture"}
_GIVING_BACK = (topics.REFUND.name, topics.CREDIT.name, topics.VOID.name)


def documents_in(content: bytes) -> Iterator[dict[str, Any]]:
    """Read one at a time, even from a list. A JSON fraction comes as the text that it was."""
    text = decode(content)
    decoder = json.JSONDecoder(parse_float=str)
    at, count, in_list = _past_space(text, 0), 0, False
    while at < len(text):
        if text[at] == ("]" if in_list else "["):
            at, in_list = _past_space(text, at + 1), not in_list
            continue
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            detail = f"Line {error.lineno}, column {error.colno} is not JSON: {error.msg}."
            raise refuse("invalid_file", detail) from None
        except (RecursionError, ValueError, ArithmeticError):
            raise refuse("invalid_file", "The JSON is too deep, or a number too long.") from None

        count += 1
        if not isinstance(document, dict):
            raise refuse("invalid_file", f"Order {count} is not a JSON object.")
        yield document
        at = _past_space(text, at)
        if in_list and text.startswith(",", at):
            at = _past_space(text, at + 1)

    if in_list:
        raise refuse("invalid_file", "The file ends before its list does.")
    if not count:
        raise refuse("invalid_file", "The file holds no orders.")


def is_event(document: dict[str, Any]) -> bool:
    return isinstance(document.get("data"), dict)


def invoices_in(content: bytes, currency: str) -> Iterator[Raw]:
    for number, document in enumerate(documents_in(content), start=1):
        yield invoice_of(number, document, currency)


def invoice_of(number: int, document: dict[str, Any], currency: str) -> Raw:
    data = _with_text_figures(document["data"] if is_event(document) else document)
    where, invoice = f"Order {number}", data.get("invoice") or {}
    if unknown := data.keys() - _KNOWN:
        raise refuse(
            "invalid_file", f"{where}: {mask(min(unknown))[:60]!r} is not a field of an order."
        )
    if document.get("type") in _GIVING_BACK and isinstance(invoice, dict):
        invoice = invoice | {"kind": "credit_note"}
    currency = data.get("currency") or currency
    return Raw(where, data.get("reference"), data.get("amount"), currency, invoice)


def _with_text_figures(value: Any, depth: int = 0) -> Any:
    """An amount such as 120 is exact as it stands, so a file may give it without quotes."""
    if isinstance(value, dict) and depth < 7:
        return {name: _with_text_figures(inner, depth + 1) for name, inner in value.items()}
    if isinstance(value, list) and depth < 7:
        return [_with_text_figures(inner, depth + 1) for inner in value]
    return str(value) if type(value) is int else value


def _past_space(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at
