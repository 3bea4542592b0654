"""The payment state machine. It does no I/O, and is told the time.

An operation has two halves. `operations` begins it, if the rules allow. `conclusions` applies the
processor's outcome. `desk` puts them in order: repeats, waiting follow-ups, events and replies.
"""
