"""The calls of reconciliation. `For.merchant` says whose it is: a merchant's, or `OPERATOR`'s."""

from tercet_contracts.fields import Output, Page, Paging
from tercet_contracts.internal.calls import Call, For, Nothing, Upload
from tercet_contracts.reconciliations import (
    FileOptions,
    ReconciledFile,
    Reconciliation,
    ReconciliationRecord,
    RecordFilter,
    RecordQuery,
    Resolve,
    SavedMapping,
)


class SettlementFile(Upload):
    options: FileOptions
    by: str


class RecordToResolve(Output):
    id: int
    terms: Resolve
    by: str


class ExportQuery(Output):
    filter: RecordFilter
    after: int = 0


class ExportedRecords(Output):
    csv: str
    next: int | None


RECONCILE = Call(
    "settlement", "reconcile", For[SettlementFile], Reconciliation, timeout_seconds=280
)
GET_RECONCILIATION = Call(
    "settlement", "get-reconciliation", For[str], Reconciliation, timeout_seconds=60
)
LIST_RECONCILIATIONS = Call("settlement", "list-reconciliations", For[Paging], Page[ReconciledFile])
WITHDRAW_FILE = Call("settlement", "withdraw-file", For[str], Nothing, timeout_seconds=280)

LIST_RECORDS = Call(
    "settlement", "list-records", For[RecordQuery], Page[ReconciliationRecord], timeout_seconds=60
)
EXPORT_RECORDS = Call(
    "settlement", "export-records", For[ExportQuery], ExportedRecords, timeout_seconds=60
)
RESOLVE_RECORD = Call(
    "settlement", "resolve-record", For[RecordToResolve], ReconciliationRecord, timeout_seconds=120
)

SAVE_MAPPING = Call("settlement", "save-mapping", For[SavedMapping], SavedMapping)
LIST_MAPPINGS = Call("settlement", "list-mappings", For[None], Page[SavedMapping])
REMOVE_MAPPING = Call("settlement", "remove-mapping", For[str], Nothing)
