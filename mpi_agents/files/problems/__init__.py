"""Problem folders, and the other sources of problems and graphs."""
