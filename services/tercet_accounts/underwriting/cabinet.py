"""Applications as they are stored: encrypted, and shown only within their caller's scope."""

from dataclasses import dataclass
from datetime import UTC, datetime

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from tercet_accounts.register import Register
from tercet_accounts.underwriting import documents
from tercet_contracts import identifiers, topics
from tercet_contracts.audit_log import FieldChange
from tercet_contracts.banks import applicant
from tercet_contracts.problems import refuse
from tercet_contracts.underwriting.applications import Application, ApplicationSummary
from tercet_contracts.underwriting.questions import values_of
from tercet_contracts.underwriting.statuses import ApplicationEvent
from tercet_runtime.keys import Keyring, decrypt, encrypt
from tercet_runtime.messages import Message, message
from tercet_runtime.service import Runtime
from tercet_runtime.tracing import current_span

_SAVE = """
    INSERT INTO applications VALUES ($1, $2, $3, $4, $5, $6, $7)
    ON CONFLICT (position) DO UPDATE
    SET paths = $2, status = $3, merchant = $4, summary = $5, encrypted = $7
"""
_SUMMARY = set(ApplicationSummary.model_fields)


@dataclass
class Folder:
    """One application, within the transaction of a register."""

    register: Register
    application: Application
    paths: list[str]
    key: bytes
    steps_told: int = 0

    @classmethod
    def new(cls, register: Register, application: Application, paths: list[str]) -> "Folder":
        return cls(register, application, paths, AESGCM.generate_key(256))

    @classmethod
    async def open(cls, register: Register, id: int, field: str | None = None) -> "Folder":
        """One in the caller's scope. It is locked until the transaction ends."""
        require_applier(register)
        sql = """SELECT * FROM applications WHERE position = $1 AND are_within(paths, $2)
                 FOR NO KEY UPDATE"""
        if (row := await register.db.fetchrow(sql, id, register.principal.scope)) is None:
            raise register.out_of_reach("application", field)
        key = _keyring(register.runtime).open(row["sealed_key"], applicant(id))
        application = Application.model_validate_json(decrypt(AESGCM(key), row["encrypted"], ""))
        return cls(register, application, row["paths"], key, len(application.steps))

    async def save(self, files: dict[str, bytes] | None = None) -> None:
        """Tells of each new step. With `files`, it drops the documents that are named no more."""
        application, db = self.application, self.register.db
        application.version += 1
        application.modified_at = datetime.now(UTC)
        await db.execute(
            _SAVE,
            *(application.id, self.paths, application.status, application.merchant),
            application.model_dump_json(include=_SUMMARY),
            _keyring(self.register.runtime).seal(self.key, applicant(application.id)),
            encrypt(
                AESGCM(self.key), application.model_dump_json(exclude_defaults=True).encode(), ""
            ),
        )
        if files is not None:
            await self._keep(files)
        if len(application.steps) > self.steps_told:
            self.register.transaction.publish(_event(application))
            self.steps_told = len(application.steps)

    async def document(self, id: str) -> bytes:
        sql = "SELECT encrypted FROM documents WHERE application = $1 AND id = $2"
        encrypted = await self.register.db.fetchval(sql, self.application.id, id)
        return decrypt(AESGCM(self.key), encrypted, id)

    async def log(self, action: str, changes: list[FieldChange] | None = None) -> None:
        subject = applicant(self.application.id)
        await self.register.log_at(f"application.{action}", subject, changes or (), self.paths)

    async def _keep(self, files: dict[str, bytes]) -> None:
        number, db = self.application.id, self.register.db
        named = [each["id"] for each in documents.listed_in(values_of(self.application.answers))]
        sql = "DELETE FROM documents WHERE application = $1 AND id <> ALL($2)"
        await db.execute(sql, number, named)
        await db.executemany(
            "INSERT INTO documents VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
            [(number, id, encrypt(AESGCM(self.key), each, id)) for id, each in files.items()],
        )


def require_applier(register: Register) -> None:
    """A manager. In a sandbox, a merchant's own secret can try it too."""
    register.require_manager(or_merchant=register.runtime.settings.sandbox)


def require_underwriter(register: Register) -> None:
    if not register.principal.is_underwriter:
        raise refuse("forbidden", "Only a provider's manager, or the operator, can review.")


async def reseal(runtime: Runtime) -> None:
    """Put each application's key under the newest of ours, so that older ones can be dropped."""
    keys = _keyring(runtime)
    rows = await runtime.pool.fetch("SELECT position, sealed_key FROM applications")
    await runtime.pool.executemany(
        "UPDATE applications SET sealed_key = $2 WHERE position = $1",
        [(id, keys.seal(keys.open(old, applicant(id)), applicant(id))) for id, old in rows],
    )


def _keyring(runtime: Runtime) -> Keyring:
    return Keyring.of(runtime.settings, "secrets_keys")


def _event(application: Application) -> Message:
    *earlier, step = application.steps
    data = ApplicationEvent(
        **application.model_dump(include=_SUMMARY & ApplicationEvent.model_fields.keys()),
        sequence=len(application.steps),
        previous=earlier[-1].status if earlier else None,
        at=step.at,
        template=application.template.id,
        declined_fields=application.declined_fields,
        note=step.note,
    )
    span = current_span.get()
    return message(
        topics.APPLICATIONS,
        topics.APPLICATION_STATUS,
        data,
        service="accounts",
        # After a restore, a number and a step can come again.
        id="evt_" + identifiers.derive(applicant(data.id), str(data.sequence), str(data.at)),
        key=str(data.id),
        traceparent=span.traceparent if span else None,
    )
