"""One file for each scheduler, with all that differs between them."""
