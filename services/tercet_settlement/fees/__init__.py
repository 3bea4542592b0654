"""Fees. `charging` and `returns` are the rules, with no I/O; the rest applies them."""
