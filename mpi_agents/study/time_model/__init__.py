"""How long a run would take on a given network."""
