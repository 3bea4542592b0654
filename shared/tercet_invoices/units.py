"""Units of measure. A repaired invoice holds X12 codes, which Visa and Amex take as they are.

Mastercard's list is short. What it lacks, such as a box, an hour or a US gallon, is counted there
as pieces or as "each", and never passed off as another measure.
"""

import csv
from functools import lru_cache
from importlib.resources import files

from anyascii import anyascii

from tercet_contracts.invoices import Network

_ROWS = list(csv.reader((files("tercet_invoices") / "units.csv").read_text().splitlines()))[1:]
_MASTERCARD = {x12: mastercard for x12, mastercard, _ in _ROWS}
_SPELLINGS = {
    spelling: x12 for x12, _, others in _ROWS for spelling in (x12.lower(), *others.split("|"))
}


@lru_cache(maxsize=1000)
def x12_code(written: str) -> str | None:
    plain = " ".join(anyascii(written).lower().replace(".", " ").replace("(s)", "").split())
    plain = plain.removeprefix("per ")
    return _SPELLINGS.get(plain) or _SPELLINGS.get(plain.removesuffix("s"))


def is_known(unit: str) -> bool:
    return unit in _MASTERCARD


def code_for(network: Network, unit: str) -> str:
    return _MASTERCARD.get(unit, unit) if network == "mastercard" else unit
