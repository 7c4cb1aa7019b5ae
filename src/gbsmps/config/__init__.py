"""The workflow's configuration."""
