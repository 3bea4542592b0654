"""A shop: its page takes a card in the hosted form, and its server pays with the token.

python examples/checkout.py .tercet/sandbox.json [PORT]
"""

import html
import json
import sys
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from string import Template
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

PAGE = Template(Path(__file__).with_suffix(".html").read_text("utf-8"))

# The server says what is owed. The page sends nothing but the token.
AMOUNT = "106.70"
LINE = {"sku": "TAPE-48", "description": "Packing tape", "commodity_code": "31201517"}
LINE |= {"quantity": "6", "unit": "BX", "unit_price": "15.00", "tax": "7.20"}
INVOICE = {"po_number": "PO-5512", "tax": "7.20", "freight": "9.50", "lines": [LINE]}
SHIP_TO = {"postal_code": "80202", "country": "US"}


def pay(gateway: str, secret: str, token: str) -> dict[str, Any]:
    invoice = INVOICE | {"ship_to": SHIP_TO, "order_date": str(datetime.now(UTC).date())}
    sale = {"amount": AMOUNT, "currency": "USD", "token": token, "invoice": invoice}
    # Each press of the button makes a new token, so a repeat of one is the same attempt.
    headers = {"Authorization": f"Bearer {secret}", "Idempotency-Key": token}

    request = Request(f"{gateway}/v1/payments", json.dumps(sale).encode(), headers)
    try:
        with urlopen(request, timeout=60) as response:
            payment = json.load(response)
    except HTTPError as refusal:
        if refusal.code >= 500:
            return {"status": "unknown"}
        problem = json.load(refusal)
        return {"status": "declined", "reason": problem.get("reason") or problem["detail"]}
    except OSError:
        return {"status": "unknown"}
    return {"status": payment["status"], "id": payment["id"]}


def shop(gateway: str, key: str, secret: str, port: int) -> ThreadingHTTPServer:
    page = PAGE.safe_substitute(gateway=html.escape(gateway), key=html.escape(key), amount=AMOUNT)

    class Checkout(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if self.path != "/":
                return self.send_error(404)
            return self.answer("text/html; charset=utf-8", page)

        def do_POST(self) -> None:
            # Another site's page cannot send this type, and so cannot make us pay.
            if self.path != "/pay" or self.headers.get_content_type() != "application/json":
                return self.send_error(404)
            try:
                length = min(abs(int(self.headers.get("Content-Length", 0))), 1024)
                outcome = pay(gateway, secret, json.loads(self.rfile.read(length))["token"])
            except (ValueError, LookupError, TypeError):
                return self.send_error(400, "Send a token")
            return self.answer("application/json", json.dumps(outcome))

        def answer(self, content_type: str, text: str) -> None:
            self.send_response(200)
            self.send_header("Content-Type", content_type)
            self.end_headers()
            self.wfile.write(text.encode())

    return ThreadingHTTPServer(("127.0.0.1", port), Checkout)


if __name__ == "__main__":
    sandbox = json.loads(Path(sys.argv[1]).read_text())
    us = sandbox["merchants"]["us"]
    port = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    with shop(sandbox["url"], us["api_key"], us["secret"], port) as server:
        print(f"The shop is at http://127.0.0.1:{server.server_port}/", flush=True)
        with suppress(KeyboardInterrupt):
            server.serve_forever()
