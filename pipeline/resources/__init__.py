"""What fits: `estimates` projects memory, disk and time, and `limits` refuses what is too much."""
