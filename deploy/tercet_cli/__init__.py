"""The `tercet` command, and the embedded stack that it runs for development, demos and tests."""
