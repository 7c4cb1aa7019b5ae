# The names and input functions of ../mps.smk.


def beside(name):
    """A param: the path of a store in the run's folder. It is no output, since Snakemake would delete it."""
    return lambda wildcards: str(RESULTS / wildcards.dataset / wildcards.run / name)


def receipts(kind, ranges):
    """An input: the receipt of each job of a stage."""
    return lambda wildcards: [
        RESULTS / wildcards.dataset / wildcards.run / "receipts" / f"{kind}-{start}-{stop}.json"
        for start, stop in ranges(wildcards.dataset)
    ]
