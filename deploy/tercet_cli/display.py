"""Tables for the terminal. Each cell is plain text, whatever a file or an order put in it."""

import sys
from collections.abc import Container
from decimal import Decimal

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 130)


def table(title: str, *columns: str, figures: Container[str]) -> Table:
    heading = Text(f"\n{title}", style="bold")
    made = Table(title=heading, title_justify="left", box=box.HORIZONTALS, show_edge=False)
    for name in columns:
        if name in figures:
            made.add_column(name, justify="right", no_wrap=True)
        else:
            made.add_column(name, overflow="fold")
    return made


def add_row(to: Table, *cells: object) -> None:
    written = (f"{cell:,}" if isinstance(cell, Decimal) else str(cell) for cell in cells)
    to.add_row(*(Text("".join(c if c.isprintable() else "?" for c in text)) for text in written))
