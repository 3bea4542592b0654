"""Recent traces, for a Tercet with no trace viewer of its own."""
