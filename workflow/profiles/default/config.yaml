# Snakemake applies this to every run. It looks for it in profiles/ beside the Snakefile, which links here.

# The default scheduler starts a solver for each choice of jobs, which takes longer than a small job.
scheduler: greedy

# Local jobs that build or sample each claim their share of this machine's memory.
resources:
  memory_percent: 100
