"""--free: agents that do not wait for slow ones."""
