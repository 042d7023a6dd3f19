"""The ways in which an agent takes its local argmin."""
