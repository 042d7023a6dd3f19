"""What a run leaves: its result, its record and its checkpoints."""
