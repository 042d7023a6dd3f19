"""Matrices, linear systems, roots and multipliers. Nothing here knows a problem."""
