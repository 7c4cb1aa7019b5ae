"""The Python side of the Snakemake workflow, which is one of the library's users."""
