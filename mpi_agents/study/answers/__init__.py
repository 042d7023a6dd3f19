"""Central answers, and what else is known of the whole problem."""
