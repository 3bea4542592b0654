"""Payroc's own reason codes, which the gateway gives and the connector reads.

A row has a `reason` where Tercet declines for the same cause.
"""

import csv
from importlib.resources import files

_TABLE = files("tercet_contracts") / "payroc_codes.csv"
REASONS = {int(row["code"]): row for row in csv.DictReader(_TABLE.read_text().splitlines())}
