"""A till: publish one sale, and wait for its answer.

python examples/till.py .tercet/sandbox.json
"""

import asyncio
import base64
import hmac
import json
import sys
import uuid
from pathlib import Path

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def sell(kafka: str, merchant: str, signing_key: str, token: str) -> None:
    line = {"sku": "TAPE-48", "description": "Packing tape", "commodity_code": "31201517"}
    line |= {"quantity": "6", "unit": "BX", "unit_price": "15.00"}
    invoice = {"po_number": "PO-5512", "tax": "7.20", "lines": [line]}
    # A real till stores the id with the sale. Then it can send the order again, whenever in doubt.
    identity = {"source": "pos/depot-3", "id": str(uuid.uuid4())}
    data = {"merchant": merchant, "amount": "97.20", "token": token, "invoice": invoice}
    order = {"specversion": "1.0", "type": "tercet.order.sale.v1", **identity, "data": data}

    value = json.dumps(order).encode()
    signature = base64.b64encode(hmac.digest(signing_key.encode(), value, "sha256"))

    answers = AIOKafkaConsumer(
        "tercet.payments", bootstrap_servers=kafka, auto_offset_reset="earliest"
    )
    async with answers, AIOKafkaProducer(bootstrap_servers=kafka, acks="all") as producer:
        await producer.send_and_wait("tercet.orders", value, headers=[("signature", signature)])
        async for record in answers:
            payment = json.loads(record.value)["data"]
            if payment["order"] == identity and payment["status"] != "pending":
                print(payment["id"], payment["status"], payment["reason"] or payment["level3"])
                return


if __name__ == "__main__":
    sandbox = json.loads(Path(sys.argv[1]).read_text())
    us = sandbox["merchants"]["us"]
    asyncio.run(sell(sandbox["kafka"], us["id"], us["secret"], us["tokens"]["visa_purchasing"]))
