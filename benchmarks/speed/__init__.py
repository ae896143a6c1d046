"""What the parts of woatune cost in time and memory, beside a peer in the same run."""
