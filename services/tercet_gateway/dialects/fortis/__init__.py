"""Fortis's Level 3 records, under /fortis."""
