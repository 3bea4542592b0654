"""The first two phases of 3-D Secure. The third is a transaction that brings their result."""

from fastapi import Request, Response

from tercet_contracts.internal import calls
from tercet_gateway.clients import AsCaller
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers import accounts, cards, codes, wire
from tercet_gateway.dialects.fourlevers.packets import Enrollment, PaymentResponse
from tercet_gateway.dialects.fourlevers.transactions import SERVICE

routes = wire.router(codes.explain)

_DONE = "Operation successful"


@routes.post(f"{SERVICE}/check3dsenrollment")
async def check_enrollment(caller: AsCaller, request: Request) -> Response:
    packet = common.validated(Enrollment, await wire.read_json(request))
    client, _ = await accounts.merchant_of(caller, packet)
    given = packet.creditCard
    if given.number and given.tokenization and given.tokenization.token:
        given.number = None  # its example has both
    card = await cards.card_of(client, given)

    terms = calls.Enrolment(amount=packet.amount, currency=packet.currency, card=card)
    challenge = await client.ask(calls.BEGIN_CHALLENGE, terms)
    body = {
        "orderId": challenge.id,
        "responseCode": 0,
        "responseDescription": _DONE,
        "paymentToken": challenge.token,
        "redirectURL": str(request.base_url).rstrip("/") + challenge.url,
        "paReq": challenge.request,
    }
    return common.json_response(body)


@routes.post(f"{SERVICE}/check3dspaymentresponse")
@routes.post(SERVICE)
async def check_payment_response(caller: AsCaller, request: Request) -> Response:
    packet = common.validated(PaymentResponse, await wire.read_json(request))
    client, _ = await accounts.merchant_of(caller, packet)
    answer = calls.ChallengeAnswer(id=packet.orderId, response=packet.paResp)
    result = await client.ask(calls.END_CHALLENGE, answer)
    body = {"responseCode": "0", "responseDescription": _DONE, "token": result.token}
    return common.json_response(
        body | {"eci": result.eci, "xid": result.xid, "cavv": result.authentication_value}
    )
