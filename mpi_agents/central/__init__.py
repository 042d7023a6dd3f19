"""The whole problem solved in one process, as a reference. No step of a run needs this."""
