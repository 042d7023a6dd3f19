"""What an agent computes alone: the scaling estimate, local steps, and its edges' variables."""
