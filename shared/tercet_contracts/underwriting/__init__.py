"""A would-be merchant's application: what it can be asked, and what becomes of it."""
