"""Accounting: write the journal entry of each settlement, fee and payout as CSV, until stopped.

python examples/accounting.py .tercet/sandbox.json > journal.csv
"""

import asyncio
import csv
import json
import sys
from contextlib import suppress
from pathlib import Path

from aiokafka import AIOKafkaConsumer

FACTS = ["business_date", "merchant", "settlement_id", "currency"]


async def write_journal(kafka: str) -> None:
    out = csv.writer(sys.stdout)
    out.writerow([*FACTS, "account", "debit", "credit"])
    seen = set()  # after a crash, an event may come again with the same id

    async with AIOKafkaConsumer(
        "tercet.settlements", bootstrap_servers=kafka, auto_offset_reset="earliest"
    ) as settlements:
        async for record in settlements:
            event = json.loads(record.value)
            if "journal" in event["data"] and event["id"] not in seen:
                seen.add(event["id"])
                facts = [event["data"][name] for name in FACTS]
                for line in event["data"]["journal"]:
                    out.writerow([*facts, as_text(line["account"]), line["debit"], line["credit"]])
                sys.stdout.flush()


def as_text(code: str) -> str:
    """Merchants choose their account codes, and a spreadsheet must not run one as a formula."""
    return "'" + code if code.lstrip().startswith(("=", "+", "-", "@")) else code


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(write_journal(json.loads(Path(sys.argv[1]).read_text())["kafka"]))
