"""`tercet reconcile`: send a settlement file to the gateway, and show what came of it."""
