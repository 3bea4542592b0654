"""The calls that move a merchant's cards into the vault, and out of it."""

from tercet_contracts.fields import Output
from tercet_contracts.internal.calls import Call, For, Nothing, Upload
from tercet_contracts.transfers import CardsImported, ImportKey, ImportPart, Receiver


class Bookmark(Output):
    """How far an export has come."""

    export: str
    pages: int = 0
    position: int = 0


class ExportRequest(Output):
    receiver: Receiver
    after: Bookmark | None = None


class ExportedLines(Output):
    text: str
    next: Bookmark | None


class CardFile(Upload):
    part: ImportPart


GET_IMPORT_KEY = Call("vault", "get-import-key", Nothing, ImportKey, timeout_seconds=60)
EXPORT_CARDS = Call("vault", "export-cards", For[ExportRequest], ExportedLines, timeout_seconds=60)
IMPORT_CARDS = Call("vault", "import-cards", For[CardFile], CardsImported, timeout_seconds=600)
