# The names and input functions of ../mps.smk.


def run_of(wildcards):
    return ALL.dataset(wildcards.dataset).run(wildcards.run)


def store(path):
    """A param: the store that a job adds to or reads. It is no output, since Snakemake would delete that first.

    The step finds the store from its run. But Snakemake has recorded this param for finished runs, and would redo
    them without it.
    """
    return lambda wildcards: filled(path, wildcards)


def receipts(receipt, ranges):
    """An input: the `receipt` of each job, where `ranges` splits a dataset's sites or shots into jobs."""
    return lambda wildcards: [receipt(run_of(wildcards), start, stop) for start, stop in ranges(wildcards.dataset)]
