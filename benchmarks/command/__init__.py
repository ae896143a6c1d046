"""`woatune tune` as a whole, on real tables."""
