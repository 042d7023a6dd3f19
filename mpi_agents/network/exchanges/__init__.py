"""How the messages of a step reach the neighbours, and their count."""
