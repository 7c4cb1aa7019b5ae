"""Files as users save them, and writes that are whole or absent."""
