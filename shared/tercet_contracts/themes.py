"""A merchant's own style sheets for the hosted card form."""

from datetime import datetime

from tercet_contracts.fields import Output

THEME_NAME = r"^[a-z0-9][a-z0-9_-]{0,62}$"
THEME_BYTES = 64 * 1024
THEMES_PER_MERCHANT = 20


class Theme(Output):
    id: str
    bytes: int
    updated_at: datetime
