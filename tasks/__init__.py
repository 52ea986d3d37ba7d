"""What a worker runs: read from the store, call the numerics, write one tile."""
