"""What every layer uses: checked arrays, errors, saved state, random streams and counted work."""
