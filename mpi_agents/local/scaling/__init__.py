"""What set-up learns of the whole problem, so that no run needs tuning."""
