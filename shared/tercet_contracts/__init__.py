"""What Tercet's services and its integrators agree on: events, topics and money. No I/O.

Start at `topics`, the catalogue. `orders`, `payments`, `settlements` and `invoices` are the public
shapes. Everything under `internal` passes only between our own services and may change.
"""
