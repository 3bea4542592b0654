"""A merchant's processors. Their secrets are sealed, on Kafka too, and are never shown again."""

from tercet_accounts.patches import differences
from tercet_accounts.register import Register, open_register
from tercet_contracts import identifiers, limits
from tercet_contracts.audit_log import FieldChange
from tercet_contracts.fields import Page
from tercet_contracts.internal.accounts import Account, StoredProcessor
from tercet_contracts.internal.boarding import By
from tercet_contracts.internal.calls import For
from tercet_contracts.internal.processors import CHECK_PROCESSOR, ProcessorToCheck
from tercet_contracts.problems import refuse
from tercet_contracts.processors import (
    SANDBOX,
    NewProcessor,
    Processor,
    ProcessorList,
    ProcessorSecrets,
)
from tercet_runtime.keys import Keyring
from tercet_runtime.service import Runtime

_SECRETS = set(ProcessorSecrets.model_fields)


class Processors:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._keys = Keyring.of(runtime.settings, "secrets_keys")

    async def show(self, request: By[str]) -> Page[Processor]:
        async with open_register(self._runtime, request.caller) as register:
            account = await _as_operator(register, request.body, lock=False)
        return Page(data=[each.processor for each in account.processors])

    async def replace(self, request: By[For[ProcessorList]]) -> Page[Processor]:
        """One that leaves the list is retired: refunds of its payments still need it."""
        async with open_register(self._runtime, request.caller) as register:
            account = await _as_operator(register, request.body.merchant, lock=True)
            before = {each.processor.id: each for each in account.processors}
            listed: dict[str, StoredProcessor] = {}
            changes: list[FieldChange] = []
            for place, new in enumerate(request.body.body.data):
                if (id := _id_of(account.merchant.id, new)) in listed:
                    detail = "It has the kind and address of an earlier one. Give each a name."
                    raise refuse("invalid_request", detail, f"data[{place}].name")
                listed[id] = await self._stored(account, id, place, new, before.get(id))
                changes += _changes(before.get(id), listed[id].processor, new)

            retired = [each for id, each in before.items() if id not in listed]
            was = [id for id, each in before.items() if not each.processor.retired]
            for each in retired:
                each.processor.retired = True
            if was != list(listed):
                changes.append(FieldChange(field="processors", before=was, after=list(listed)))
            account.processors = [*listed.values(), *retired[: limits.RETIRED_PROCESSORS]]
            await register.save_merchant(account)
            await register.log("processors.changed", account.merchant, changes)
        return Page(data=[each.processor for each in listed.values()])

    async def _stored(
        self, account: Account, id: str, place: int, new: NewProcessor, had: StoredProcessor | None
    ) -> StoredProcessor:
        merchant, kept = account.merchant, ProcessorSecrets()
        if had:
            kept = ProcessorSecrets.model_validate_json(self._keys.open(had.sealed, id))
        secrets = kept.model_dump(exclude_none=True)
        secrets |= new.model_dump(include=_SECRETS, exclude_none=True)
        whole = new.model_copy(update=secrets)
        checking = ProcessorToCheck(place=place, processor=whole, live=merchant.live)
        await self._runtime.services.call(CHECK_PROCESSOR, checking)

        path = f"/v1/processor-webhooks/{merchant.id}/{id}"
        processor = Processor(
            **new.model_dump(exclude={*_SECRETS, "name", "funding"}),
            id=id,
            name=new.name or new.kind,
            funding=new.funding or ("operator" if new.kind == SANDBOX else "direct"),
            secrets=sorted(secrets),
            webhook_path=path if whole.webhook_secret else None,
        )
        plain = ProcessorSecrets(**secrets).model_dump_json()
        return StoredProcessor(processor=processor, sealed=self._keys.seal(plain.encode(), id))


async def _as_operator(register: Register, merchant: str, lock: bool) -> Account:
    if not register.principal.is_operator:
        raise refuse("forbidden", "Only the operator can see or set a merchant's processors.")
    return await register.merchant(merchant, lock=lock)


def _id_of(merchant: str, new: NewProcessor) -> str:
    """A new secret is the same account's. Anything else that is new makes it another's."""
    address = (new.url or "").rstrip("/")
    facts = (new.kind, new.name or new.kind, address, new.user or "", new.terminal_id or "")
    return "prc_" + identifiers.derive(merchant, *facts)


def _changes(had: StoredProcessor | None, now: Processor, new: NewProcessor) -> list[FieldChange]:
    changes = differences(had.processor if had else None, now)
    given = sorted(new.model_dump(include=_SECRETS, exclude_none=True))
    changes += (FieldChange(field=name, before=None, after="(not shown)") for name in given)
    for change in changes:
        change.field = f"processors.{now.id}.{change.field}"
    return changes
