"""Terms, sets, and the problem that one agent holds."""
