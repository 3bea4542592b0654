"""An applicant's document as an answer. It is a stranger's file, so no browser may display it."""

import base64
from urllib.parse import quote

from fastapi import Response

from tercet_contracts.internal import underwriting
from tercet_gateway.clients import Caller

_HEADERS = {
    "content-security-policy": "default-src 'none'; sandbox",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


async def download(caller: Caller, application: int, document: str) -> Response:
    asked = underwriting.About[str](id=application, body=document)
    file = await caller.ask(underwriting.DOWNLOAD, asked)
    saved_as = f"attachment; filename*=UTF-8''{quote(file.file_name, safe='')}"
    headers = _HEADERS | {"content-disposition": saved_as}
    return Response(base64.b64decode(file.content), headers=headers, media_type=file.media_type)
