"""What a simulation needs, worked out from the cuts alone."""
