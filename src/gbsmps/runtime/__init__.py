"""What every other package runs on: errors, limits, messages, threads, compiled kernels and atomic writes."""
