from tests.support.background import eventually
from tests.support.receiver import receiver

AFTER_THE_DOOR = {"level3", "authorization", "vault", "settlement", "notifications", "reporting"}


def trace(spans, id, services, *names):
    def look():
        own = [(service, span) for service, span in spans.spans() if span.trace_id.hex() == id]
        seen = {service for service, _ in own} | {span.name for _, span in own}
        ids = {span.span_id for _, span in own}
        roots = [span for _, span in own if span.parent_span_id not in ids]
        return seen >= {*services, *names} and len(roots) == 1 and roots

    return eventually(look)[0]


def test_one_sale_is_one_trace_from_the_request_to_its_settlement_and_webhook(spans, shop):
    with receiver() as hook:
        shop.ok("POST", "/v1/webhooks", {"url": hook.url})
        response = shop.pay("5.00")
        shop.settle()

        id = response.json()["trace_id"]
        last_steps = ("webhook", "process tercet.settlements")
        root = trace(spans, id, {"gateway", *AFTER_THE_DOOR}, *last_steps)
    assert (root.name, root.parent_span_id) == ("POST /v1/payments", b"")
    assert response.headers["trace-id"] == id


def test_an_order_continues_its_tills_trace(spans, shop):
    id, parent = "ab" * 16, "cd" * 8
    order = shop.order("sale", amount="5.00")
    shop.publish(order, [("traceparent", f"00-{id}-{parent}-01".encode())])

    assert shop.answer(order)["trace_id"] == id
    assert trace(spans, id, AFTER_THE_DOOR).parent_span_id.hex() == parent
