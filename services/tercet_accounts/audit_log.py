"""Reading the audit log. `Register` writes it."""

import asyncpg
import orjson

from tercet_accounts.register import open_register
from tercet_contracts.audit_log import AuditEntry, AuditQuery
from tercet_contracts.fields import Page
from tercet_contracts.internal.boarding import By
from tercet_runtime.paging import page_of, window
from tercet_runtime.service import Runtime


async def list_entries(runtime: Runtime, request: By[AuditQuery]) -> Page[AuditEntry]:
    query = request.body
    subject = "subject = lower($5)" if query.subject else "$5::text IS NULL"
    async with open_register(runtime, request.caller) as register:
        register.require_manager()
        rows = await register.db.fetch(
            f"""SELECT * FROM audit_log
                WHERE position < $1 AND rank <= $3 AND are_within(paths, $4) AND {subject}
                ORDER BY position DESC LIMIT $2""",
            *window(query),
            register.principal.rank,
            register.principal.scope,
            query.subject,
        )
    return page_of(rows, query, _entry)


def _entry(row: asyncpg.Record) -> AuditEntry:
    stored = {"number": row["position"], "changes": orjson.loads(row["changes"])}
    return AuditEntry.model_validate(dict(row) | stored)
