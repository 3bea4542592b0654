"""Reading a file of orders for the demo: one JSON event, a list of them, or one on each line."""

import json
from typing import Any

from tercet_contracts import limits
from tercet_contracts.problems import refuse
from tercet_runtime.text_files import decode


def read_orders(content: bytes) -> list[dict[str, Any]]:
    if len(content) > limits.UPLOAD_BYTES:
        raise refuse("too_large", f"The file is over the limit of {limits.UPLOAD_BYTES} bytes.")

    text, decoder = decode(content), json.JSONDecoder()
    orders: list[Any] = []
    at = _past_spaces(text, 0)
    while at < len(text):
        try:
            value, end = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            detail = f"Line {error.lineno}, column {error.colno} is not JSON: {error.msg}."
            raise refuse("invalid_file", detail) from None
        except (RecursionError, ValueError):
            raise refuse("invalid_file", "The JSON is too deep, or a number too long.") from None
        orders += value if isinstance(value, list) else [value]
        at = _past_spaces(text, end)

    if not orders:
        raise refuse("invalid_file", "The file holds no orders.")
    for number, order in enumerate(orders, start=1):
        if not isinstance(order, dict) or not isinstance(order.get("data"), dict):
            raise refuse("invalid_file", f"Order {number} is not a CloudEvent with a data object.")
    return orders


def _past_spaces(text: str, at: int) -> int:
    while at < len(text) and text[at].isspace():
        at += 1
    return at
