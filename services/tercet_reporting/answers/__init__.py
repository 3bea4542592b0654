"""The reports of the catalogue, read from the read models. `wiring` names the function of each."""
