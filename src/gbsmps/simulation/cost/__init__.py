"""The time and memory that each kind of work takes."""
