"""What `--help` prints: a screen for each command. `--help-all` lists every option."""

_CIRCUIT = """\
CIRCUIT is one of
  --covariance FILE                  the 2M × 2M matrix; see --hbar, --quadratures and --mean
  --transfer FILE --squeezing FILE   outputs × inputs, and each source's r
  --published NAME                   such as B-M72 or J2-P65-5
  --random ENSEMBLE KEY=VALUE ...    such as brickwork modes=48 depth=6
and may have --detector pnr, threshold or ppnrd (with --fanout K)."""

_SAMPLER = """\
SAMPLER is the cheapest within a total variation distance of 0.05, or one of
  --tvd E           the cheapest within this distance; see --pilot-minutes
  --method cavity   the fastest, for lossy light; or a baseline, such as squashed
  --chi N           an MPS of this bond dimension; or --error E, of this truncation error"""

USAGE = {
    "demo": """\
usage: gbsmps demo

Take two small generated circuits through the MPS, the cavity sampler and the referee, in the
current folder. It prints the verdicts, and leaves results/report.html.

example:
  gbsmps demo""",
    "run": """\
usage: gbsmps run [TARGET ...] [--configfile FILE] [--config KEY=VALUE ...] [OPTIONS]

Run the workflow in the current folder. Without a target it makes results/report.html.
The same command finishes a run that was interrupted.

  --dry-run               list the jobs, and do nothing
  --cores N               default: all
  --profile pbs | slurm   submit the heavy jobs to a cluster
Any other option of Snakemake works too.

examples:
  gbsmps run --dry-run --configfile config/tiny.yaml
  gbsmps run results/B-M72/tvd0.01/scores.json --config shots=1e5
  gbsmps run --profile pbs --configfile config/paper.yaml --config account=PROJECT""",
    "sample": f"""\
usage: gbsmps sample CIRCUIT [SAMPLER] --shots N --out FILE.npy [--seed N] [--threads N]

Draw shots from a circuit, as int32, shots × modes.

{_CIRCUIT}

{_SAMPLER}

examples:
  gbsmps sample --published B-M72 --tvd 0.01 --shots 1e5 --out shots.npy
  gbsmps sample --covariance cov.npy --chi 100 --shots 1e4 --seed 1 --out shots.npy""",
    "score": f"""\
usage: gbsmps score CIRCUIT --samples FILE

Compare a file of shots with a circuit's exact statistics, and print the scores as JSON.

{_CIRCUIT}

examples:
  gbsmps score --published B-M72 --samples shots.npy
  gbsmps score --transfer T.csv --squeezing r.csv --detector threshold --samples clicks.csv""",
    "calibrate": f"""\
usage: gbsmps calibrate CIRCUIT [--samples FILE] [--json] [--out FOLDER]

Say which faults make a device differ from its nominal circuit, and how large they are. Without
shots, a published circuit is fitted to its experiment's statistics. --out also draws the figures.

{_CIRCUIT}

examples:
  gbsmps calibrate --transfer T.csv --squeezing r.csv --samples shots.npy --out calibration
  gbsmps calibrate --published B-M72""",
    "plan": f"""\
usage: gbsmps plan CIRCUIT [SAMPLER] [--shots N] [--json]

Say which sampler a run would use, its time, memory and disk, and what other distances cost.

{_CIRCUIT}

{_SAMPLER}

examples:
  gbsmps plan --published J2-P65-5 --tvd 0.01
  gbsmps plan --covariance cov.npy --error 0.01 --shots 1e7""",
}


def short_help(command: str) -> str:
    if command == "demo":  # it has no options
        return USAGE[command]
    return f"{USAGE[command]}\n\n`gbsmps {command} --help-all` lists every option."
