# The names and input functions of ../mps.smk.


def run_of(wildcards):
    return ALL.dataset(wildcards.dataset).run(wildcards.run)


def receipts(receipt, ranges):
    """An input: the `receipt` of each job, where `ranges` splits a dataset's sites or shots into jobs."""
    return lambda wildcards: [receipt(run_of(wildcards), start, stop) for start, stop in ranges(wildcards.dataset)]
