"""The operator's view of the services, and of the work that is stuck."""

import asyncio
from typing import Literal

from fastapi import Response

from tercet_contracts.fields import Paging
from tercet_contracts.internal import operations
from tercet_contracts.operations import DeadLetterQuery
from tercet_contracts.processors import Verdict
from tercet_gateway.console.display import path_to
from tercet_gateway.console.visits import OperatorVisitor, if_answered, router
from tercet_gateway.dialects.common import validated, without_empty
from tercet_gateway.native.routing import Id
from tercet_gateway.verdicts import settle_by_hand

routes = router()

_SHOWN = 20


@routes.get("/operations")
async def show_operations(visit: OperatorVisitor) -> Response:
    call, paging = visit.gateway.services.call, Paging(limit=_SHOWN)
    status, unknown, failing, letters = await asyncio.gather(
        visit.gateway.status(),
        if_answered(call(operations.LIST_UNKNOWN, paging)),
        if_answered(call(operations.LIST_FAILING, paging)),
        if_answered(
            call(operations.LIST_DEAD_LETTERS, DeadLetterQuery(status="open", limit=_SHOWN))
        ),
    )
    return visit.draw(
        "operations", status=status, unknown=unknown, failing=failing, letters=letters
    )


@routes.post("/operations/deliveries/{id}")
async def redeliver(visit: OperatorVisitor, id: Id) -> Response:
    await visit.caller.ask(operations.REDELIVER_ANY, id)
    return visit.go(path_to("operations"), "The webhook is being sent again.")


@routes.post("/operations/unknown-outcomes/{id}")
async def resolve_unknown_outcome(visit: OperatorVisitor, id: Id) -> Response:
    verdict = validated(Verdict, visit.form.of("operation", "result", "processor_id", "note"))
    payment = await settle_by_hand(visit.caller, id, verdict, None)
    return visit.go(path_to("payments", payment.merchant, id), "Your finding is recorded.")


@routes.get("/operations/dead-letters")
async def list_dead_letters(visit: OperatorVisitor, status: str = "", cursor: str = "") -> Response:
    query = validated(DeadLetterQuery, without_empty({"status": status, "cursor": cursor}))
    letters = await visit.gateway.services.call(operations.LIST_DEAD_LETTERS, query)
    return visit.draw("dead_letters", letters=letters, status=status)


@routes.get("/operations/dead-letters/{id}")
async def show_dead_letter(visit: OperatorVisitor, id: Id) -> Response:
    return visit.draw("dead_letter", letter=await visit.caller.ask(operations.GET_DEAD_LETTER, id))


@routes.post("/operations/dead-letters/{id}/{action}")
async def resolve_dead_letter(
    visit: OperatorVisitor, id: Id, action: Literal["redrive", "dismiss"]
) -> Response:
    await visit.caller.ask(operations.REDRIVE if action == "redrive" else operations.DISMISS, id)
    return visit.go(path_to("operations", "dead-letters", id))
