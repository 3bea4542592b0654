"""Commands that act on a running Tercet, through its API, as the operator."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from tercet_cli.running import DEFAULT_DATA_DIR, DataDir, read_file, run
from tercet_runtime.settings import SetupError

merchant = typer.Typer(help="Make and change merchants.", no_args_is_help=True)
vault = typer.Typer(help="Look after the vault.", no_args_is_help=True)


@merchant.command()
def create(
    id: Annotated[str, typer.Argument(help="Lower-case letters, digits and hyphens.")],
    name: Annotated[str | None, typer.Option(help="Default: the id.")] = None,
    currency: str = "USD",
    time_zone: str = "UTC",
    cutoff: Annotated[str, typer.Option(help="When the business day ends, locally.")] = "00:00",
    country: Annotated[str | None, typer.Option(help="Savings are known only for US.")] = None,
    fee_percent: str = "0",
    fee_fixed: str = "0",
    permission: Annotated[list[str] | None, typer.Option(help="Such as credit.")] = None,
    trust_bus: Annotated[bool, typer.Option(help="Take its orders with no signature.")] = False,
    own_topics: Annotated[bool, typer.Option(help="Copy its events to its own topics.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Make a merchant, and print its credentials. They are shown only this once."""
    settings = {
        "id": id,
        "name": name or id,
        "currency": currency,
        "time_zone": time_zone,
        "cutoff": cutoff,
        "fee": {"percent": fee_percent, "fixed": fee_fixed},
        "level3": {"country": country},
        "permissions": permission or [],
        "trust_bus": trust_bus,
        "own_topics": own_topics,
    }
    send(data_dir, "POST", "/v1/merchants", settings)


@merchant.command()
def rotate(
    id: str,
    overlap_seconds: Annotated[int, typer.Option(help="How long the old still work.")] = 86_400,
    data_dir: DataDir = None,
) -> None:
    """Give a merchant new credentials, and print them."""
    send(data_dir, "POST", f"/v1/merchants/{id}/credentials", {"overlap_seconds": overlap_seconds})


@vault.command()
def load_bins(file: Path, data_dir: DataDir = None) -> None:
    """Replace the BIN table with a CSV file that has the columns prefix and product."""
    send(data_dir, "PUT", "/v1/vault/bins", read_file(file))


@vault.command()
def rotate_key(data_dir: DataDir = None) -> None:
    """Make a new data key. Stored cards move to it while payments go on."""
    send(data_dir, "POST", "/v1/vault/keys")


def send(data_dir: Path | None, method: str, path: str, body: Any = None) -> None:
    from tercet_cli.api import Api

    async def ask() -> Any:
        async with Api(*_gateway(data_dir)) as api:
            return await api.send(method, path, body)

    print(json.dumps(run(ask()), indent=2))


def _gateway(data_dir: Path | None) -> tuple[str, str]:
    if data_dir is None and (url := os.environ.get("TERCET_URL")):
        if secret := os.environ.get("TERCET_ADMIN_SECRET"):
            return url, secret
        raise SetupError("Set TERCET_ADMIN_SECRET beside TERCET_URL.")

    file = (data_dir or DEFAULT_DATA_DIR) / "sandbox.json"
    if not file.exists():
        raise SetupError(
            f"There is no {file}. Start `tercet dev`, or set TERCET_URL and TERCET_ADMIN_SECRET."
        )
    sandbox = json.loads(file.read_text())
    return sandbox["url"], sandbox["admin"]["secret"]
