"""One module for each rule. Its `run` function is the whole job."""
