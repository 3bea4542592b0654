"""Merchants and their credentials."""

from typing import Annotated, Any, get_args

from fastapi import Query

from tercet_contracts.fields import Name, Page, Paging
from tercet_contracts.internal import calls
from tercet_contracts.merchants import (
    BoardedMerchant,
    Credentials,
    JournalAccount,
    Merchant,
    NewMerchant,
    Rotation,
)
from tercet_gateway.clients import AsMerchant, AsOperator, MerchantClient
from tercet_gateway.native import examples
from tercet_gateway.native.routing import Id, router

routes = router("Merchants")

_NEW = {
    "id": "north-depot",
    "name": "North Depot",
    "currency": "CAD",
    "time_zone": "America/Toronto",
    "cutoff": "22:00",
    "fee": {"percent": "2.5", "fixed": "0.25"},
}
_Rotation = Annotated[Rotation | None, examples.body(one_hour={"overlap_seconds": 3600})]


@routes.get("/merchant")
async def get_own_settings(client: AsMerchant) -> Merchant:
    return await client.ask(calls.GET_MERCHANT, None)


@routes.put("/merchant/account-codes")
async def map_account_codes(
    client: AsMerchant,
    codes: Annotated[
        dict[JournalAccount, Name], examples.body(codes={"sales": "4000", "clearing": "1210"})
    ],
) -> Merchant:
    """Set the codes that settlement journals use. An account with none keeps its name."""
    every = {account: codes.get(account) for account in get_args(JournalAccount)}
    return await client.ask(calls.CHANGE_MERCHANT, {"account_codes": every})


@routes.patch("/merchant/level3")
async def change_own_level3_facts(
    client: AsMerchant,
    facts: Annotated[
        dict[str, Any], examples.body(defaults={"ship_from_postal_code": "85004", "unit": "EA"})
    ],
) -> Merchant:
    """Change the facts that fill gaps in your invoices. Null removes one."""
    changed = await client.ask(calls.CHANGE_MERCHANT, {"level3": facts})
    await client.gateway.directory.tail.is_current()
    return changed


@routes.post("/merchant/credentials", status_code=201)
async def rotate_own_credentials(client: AsMerchant, rotation: _Rotation = None) -> Credentials:
    """Make a new secret, signing key and publishable key. The old work until the overlap ends."""
    issued = await client.ask(calls.ROTATE_CREDENTIALS, rotation or Rotation())
    await client.gateway.directory.tail.is_current()  # so that the old ones end here at once
    return issued


@routes.post("/merchants", status_code=201)
async def create_merchant(
    operator: AsOperator, new: Annotated[NewMerchant, examples.body(merchant=_NEW)]
) -> BoardedMerchant:
    """For the operator. The credentials are shown only here."""
    return await operator.services.call(calls.CREATE_MERCHANT, new)


@routes.get("/merchants")
async def list_merchants(
    operator: AsOperator, paging: Annotated[Paging, Query()]
) -> Page[Merchant]:
    """For the operator."""
    return await operator.services.call(calls.LIST_MERCHANTS, paging)


@routes.get("/merchants/{id}")
async def get_merchant(operator: AsOperator, id: Id) -> Merchant:
    """For the operator."""
    return await get_own_settings(MerchantClient(operator, id))


@routes.patch("/merchants/{id}")
async def change_merchant(
    operator: AsOperator,
    id: Id,
    changes: Annotated[dict[str, Any], examples.body(allow_credits={"permissions": ["credit"]})],
) -> Merchant:
    """For the operator. A JSON merge patch of the settings; null restores a default."""
    return await MerchantClient(operator, id).ask(calls.CHANGE_MERCHANT, changes)


@routes.post("/merchants/{id}/credentials", status_code=201)
async def rotate_credentials(
    operator: AsOperator, id: Id, rotation: _Rotation = None
) -> Credentials:
    """For the operator, as when a merchant has lost its secret."""
    return await rotate_own_credentials(MerchantClient(operator, id), rotation)
