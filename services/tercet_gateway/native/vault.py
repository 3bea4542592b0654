"""The operator's care of the vault."""

from fastapi import Request

from tercet_contracts import limits
from tercet_contracts.cards import BinTableLoaded, VaultKeys
from tercet_contracts.internal import calls
from tercet_gateway.clients import AsOperator
from tercet_gateway.native import examples
from tercet_gateway.native.routing import router
from tercet_runtime.calls import read_body

routes = router("Vault")

_TABLE = "prefix,product\n471500,fleet\n"


@routes.put("/vault/bins", openapi_extra=examples.file({"text/csv": _TABLE}))
async def load_bin_table(operator: AsOperator, request: Request) -> BinTableLoaded:
    """For the operator. Replaces the table with a CSV file of `prefix` and `product`."""
    upload = calls.Upload(content=await read_body(request, limits.UPLOAD_BYTES))
    return await operator.services.call(calls.LOAD_BINS, upload)


@routes.post("/vault/keys", status_code=201)
async def rotate_data_key(operator: AsOperator) -> VaultKeys:
    """For the operator. Stored cards move to the new key while payments go on."""
    return await operator.services.call(calls.ROTATE_VAULT_KEY, calls.Nothing())


@routes.get("/vault/keys")
async def get_rotation_progress(operator: AsOperator) -> VaultKeys:
    """For the operator."""
    return await operator.services.call(calls.GET_VAULT_KEYS, calls.Nothing())
