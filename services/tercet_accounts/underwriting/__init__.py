"""From an application to a merchant. `checks`, `documents` and `lifecycle` do no I/O."""
