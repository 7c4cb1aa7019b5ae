"""Running the workflow on a cluster, through PBS or Slurm. docs/cluster.md is the user's side of it.

A *step* is one of Snakemake's jobs, and a *job* is one of the scheduler's, which may hold many steps. In the order
in which a step meets them:

    description   the cluster, as the configuration's key `site` gives it
    allocation    the nodes, ranks and time for building and sampling; `durations` has the time of the other steps
    session       what the rules and the executor share; with `preflight` and `recovery`, the checks before a run
    dispatch      packs steps into jobs, and submits, follows and retries them through one of the `schedulers`
    job_folder    a job's steps and their outcomes, as files
    job_script    sets up the environment on a node, and starts the `runner`, which runs the steps
    node_checks   what the self-test tries on the nodes
"""
