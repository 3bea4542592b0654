"""Fills an empty database from a backup, and brings Kafka into line with it."""

from pathlib import Path
from zipfile import ZipFile

import asyncpg

from tercet_cli.backups import newer
from tercet_cli.backups.archive import Manifest
from tercet_cli.backups.taking import SCHEMAS
from tercet_cli.provisioning import STATEFUL_SERVICES, connect, create_topics
from tercet_cli.replay import replay
from tercet_runtime.database import Connection, schema_of
from tercet_runtime.migrations import migrate
from tercet_runtime.settings import Settings, SetupError

# These move money with no order from outside.
_HELD = [f"{schema_of(service)}.hold" for service in ("authorization", "settlement")]

# Callers and banks hold numbers that were given out after the backup. None may name another thing.
_NUMBERS_SKIPPED = 1_000_000
_SKIP = """
    SELECT setval(name, nextval(name) + $1) FROM unnest(ARRAY[
        pg_get_serial_sequence('tercet_authorization.payments', 'position'),
        pg_get_serial_sequence('tercet_settlement.bank_entries', 'position'),
        'tercet_settlement.bank_serials', 'tercet_settlement.payout_numbers'
    ]) name
"""
_TABLES = """
    SELECT format('%I.%I', schemaname, tablename) FROM pg_tables WHERE schemaname = ANY($1)
"""
_FOREIGN_KEYS = """
    SELECT conrelid::regclass::text, quote_ident(conname), pg_get_constraintdef(oid)
    FROM pg_constraint WHERE contype = 'f' AND connamespace::regnamespace::text = ANY($1)
"""


async def restore(
    settings: Settings, archive: ZipFile, manifest: Manifest, lost_orders: Path | None = None
) -> int | None:
    """Returns how many orders are lost, if Kafka has outlived the database and so can tell."""
    async with connect(settings.secret("database_url")) as db:
        if await db.fetch(_TABLES, SCHEMAS):
            raise SetupError(
                "The database already holds Tercet's tables, and a restore replaces nothing. "
                "Name an empty one in TERCET_DATABASE_URL, and do not run `tercet migrate` first."
            )
        await create_topics(settings)
        is_kafka_in_use = await newer.has_records(settings)
        if is_kafka_in_use and lost_orders is None:
            raise SetupError(
                "Kafka holds Tercet's records, which may be newer than the backup. If it is the "
                "Kafka of the system that was lost, add --lost-orders FILE. For a trial, use "
                "another TERCET_TOPIC_PREFIX."
            )

        lost = None
        try:
            async with db.transaction():
                await _fill(db, archive, manifest)
                if is_kafka_in_use and lost_orders:
                    lost = await newer.rejoin(db, settings, manifest.taken_at, lost_orders)
        except (asyncpg.PostgresError, asyncpg.InterfaceError) as error:
            raise SetupError(f"Nothing was restored. PostgreSQL said: {error}.") from None

    # Events that were between two services at the moment of the backup are only in the outboxes.
    try:
        await replay(settings, since=None, rebuild=False)
    except Exception as error:
        raise SetupError(
            f"The database is restored, but Kafka was not refilled ({error!r}). "
            "Run `tercet replay` before you start the services."
        ) from None
    return lost


async def resume(database_url: str) -> bool:
    """Returns whether anything was on hold."""
    async with connect(database_url) as db, db.transaction():
        return any([await db.fetch(f"DELETE FROM {hold} RETURNING true") for hold in _HELD])


async def _fill(db: Connection, archive: ZipFile, manifest: Manifest) -> None:
    """Migrations make the tables, roles and grants: the backup's first, and later ones after."""
    for service in STATEFUL_SERVICES:
        await migrate(db, service, only=manifest.migrations[service])
    await _load(db, archive, manifest)
    for service in STATEFUL_SERVICES:
        await migrate(db, service)

    await db.execute(_SKIP, _NUMBERS_SKIPPED)
    for hold in _HELD:
        await db.execute(f"INSERT INTO {hold} DEFAULT VALUES")
    await db.execute(f"ANALYZE {', '.join(name for (name,) in await db.fetch(_TABLES, SCHEMAS))}")


async def _load(db: Connection, archive: ZipFile, manifest: Manifest) -> None:
    """With triggers off, since what they keep is in the backup too."""
    await db.execute("SET LOCAL search_path = ''")  # so that every name comes with its schema
    tables = [name for (name,) in await db.fetch(_TABLES, SCHEMAS)]
    foreign_keys = await db.fetch(_FOREIGN_KEYS, SCHEMAS)
    for table, name, _ in foreign_keys:
        await db.execute(f"ALTER TABLE {table} DROP CONSTRAINT {name}")
    for table in tables:
        await db.execute(f"ALTER TABLE {table} DISABLE TRIGGER USER; TRUNCATE {table}")

    for each in manifest.tables:
        with archive.open(each.member) as member:
            await db.copy_to_table(
                each.name,
                schema_name=each.namespace,
                columns=each.columns,
                source=member,  # type: ignore[arg-type]
                format="binary",
            )
    for name, (value, is_used) in manifest.sequences.items():
        await db.execute("SELECT setval($1::text, $2, $3)", name, value, is_used)

    for table in tables:
        await db.execute(f"ALTER TABLE {table} ENABLE TRIGGER USER")
    for table, name, definition in foreign_keys:
        await db.execute(f"ALTER TABLE {table} ADD CONSTRAINT {name} {definition}")
