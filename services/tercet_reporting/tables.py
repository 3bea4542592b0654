"""Writing many rows of a read model with one statement."""

from collections.abc import Iterable, Mapping, Sequence

from pydantic_core import to_json

from tercet_runtime.database import Connection

Fields = Mapping[str, object]

# What an entry or a record takes from its operation. Until that is here, it has its own.
_TRAITS = {"method": "''", "brand": "''", "debit": "false", "partial": "false"}
_SET_TRAITS = f"""
    SET ({", ".join(_TRAITS)}) = ({", ".join(f"o.{name}" for name in _TRAITS)}) FROM operations o
"""
_PASS_ON_TRAITS = f"""
    WITH fees AS (
        UPDATE entries e {_SET_TRAITS}
        WHERE e.cause = ANY($1) AND o.operation_id = ANY($1) AND o.operation_id = e.cause
            AND e.method <> o.method
    )
    UPDATE records r {_SET_TRAITS}
    WHERE r.operation_id = ANY($1) AND o.operation_id = ANY($1) AND o.operation_id = r.operation_id
        AND r.method <> o.method
"""


async def put(
    db: Connection,
    table: str,
    rows: Iterable[Fields],
    key: Sequence[str] = (),
    version: str | None = None,
    traits_of: str | None = None,
) -> None:
    """Add the rows, which all have the same fields. A row that is there stays as it is, unless the
    new one has a higher `version`. `traits_of` names a column that holds an operation's id."""
    rows = _latest(rows, key, version) if version else list(rows)
    if not rows:
        return

    names = [name for name in rows[0] if not (traits_of and name in _TRAITS)]
    values, source = (
        [f"new.{name}" for name in names],
        f"json_populate_recordset(NULL::{table}, $1)",
    )
    source += " new"
    if traits_of:
        names += _TRAITS
        values += (f"coalesce(o.{name}, new.{name}, {none})" for name, none in _TRAITS.items())
        source += f""" LEFT JOIN LATERAL (
            SELECT * FROM operations WHERE operation_id = new.{traits_of} LIMIT 1
        ) o ON true"""
    on_conflict = "DO NOTHING"
    if version:
        changes = ", ".join(f"{name} = excluded.{name}" for name in names)
        on_conflict = f"""({", ".join(key)}) DO UPDATE SET {changes}
                          WHERE excluded.{version} > {table}.{version}"""
    await db.execute(
        f"""INSERT INTO {table} ({", ".join(names)}) SELECT {", ".join(values)} FROM {source}
            ON CONFLICT {on_conflict}""",
        to_json(rows).decode(),
    )


async def pass_on_traits(db: Connection, operations: Sequence[str]) -> None:
    """To the entries and records that came before these operations."""
    await db.execute(_PASS_ON_TRAITS, operations)


def _latest(rows: Iterable[Fields], key: Sequence[str], version: str) -> list[Fields]:
    """One statement cannot change a row twice. They are sorted, so that no two deadlock."""
    rising = sorted(rows, key=lambda row: [row[name] for name in (*key, version)])
    return list({tuple(row[name] for name in key): row for row in rising}.values())
