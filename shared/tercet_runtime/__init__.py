"""What all services share. Start at `service`, the skeleton that each of them fills in."""
