"""The one agent loop, and what it is put together from."""
