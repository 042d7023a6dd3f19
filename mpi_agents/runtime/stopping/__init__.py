"""When a run is over, and why. These tests only observe."""
