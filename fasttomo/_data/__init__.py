"""Settings and counts, merged into one likelihood."""
