"""All of the console's routes."""

from functools import cache
from importlib.resources import files

from fastapi import Response

from tercet_contracts.problems import refuse
from tercet_gateway.console import (
    applications,
    level3,
    money,
    operations,
    overview,
    payments,
    profile,
    reconciliation,
    reports,
    sign_in,
)
from tercet_gateway.console.visits import Visitor, router

_FILES = {"console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml"}

_rest = router()


@_rest.get("/static/{name}")
async def get_file(name: str) -> Response:
    if name not in _FILES:
        raise refuse("not_found", "There is no such file.")
    return Response(_read(name), media_type=_FILES[name], headers={"cache-control": "max-age=300"})


@_rest.get("/{path:path}")
async def get_unknown_page(visit: Visitor, path: str) -> Response:
    if not path:
        return visit.go("")
    raise refuse("not_found", "There is no such page.")


@cache
def _read(name: str) -> bytes:
    return (files("tercet_gateway.console") / "static" / name).read_bytes()


_PARTS = (
    *(sign_in, overview, payments, money, reconciliation, reports, level3),
    *(applications, operations, profile),
)
ROUTERS = (*(part.routes for part in _PARTS), _rest)
