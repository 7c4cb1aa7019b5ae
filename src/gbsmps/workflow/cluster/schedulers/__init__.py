"""The schedulers. Each has a file with its commands, and `replies` says what their answers mean."""
