"""report.html, and the paper's tables."""
