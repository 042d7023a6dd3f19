"""What an agent keeps on its edges, and how their weights adapt."""
