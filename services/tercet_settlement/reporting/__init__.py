"""Telling reporting what is booked, on `tercet.books`: `facts` gathers it, `telling` sends it, and
`backlog` does both for what an earlier release booked."""
