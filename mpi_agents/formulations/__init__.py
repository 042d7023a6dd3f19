"""The forms that a distributed problem can take."""
