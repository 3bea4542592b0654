"""The payment state machine. It does no I/O, and is told the time.

An operation has two halves. `operations` begins it, if the rules allow. `conclusions` applies the
processor's outcome. `desk` takes orders in turn: new ones, repeats and those that wait. `attempts`
sees each operation through the processor, `sequels` begins what must follow it, and `post` tells
others. `records` takes what happened elsewhere. `follow_ups`, `disputes`, `overrides`, `risk`,
`retries`, `extras`, `gathering` and `timetables` hold one subject each.
"""
