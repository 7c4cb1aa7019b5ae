import json
import subprocess
import sys

SNAKEFILE = """
import json
from gbsmps.cluster.profile import _quote_job_commands
from gbsmps.config.workflow import load_workflow_config

_quote_job_commands()
CONFIG = load_workflow_config(workflow)
with open("seen.jsonl", "a") as seen:
    print(json.dumps([dict(CONFIG), *map(CONFIG.dataset, CONFIG.datasets)]), file=seen)

rule elsewhere:
    output: touch("done")
    shell: "true"
"""


def test_a_cluster_job_reads_the_same_configuration(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "my config.yaml").write_text("datasets: {mine: {random: {modes: 4}, error: 1e-3, seed: 5}}")
    (tmp_path / "work").mkdir()
    cluster = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "sh", "--jobs", "1"]
    typed = ["results=my results", "shots=1e6", "chi=[3, 4]", "datasets={mine: {random: {seed: 2}}, J1: }"]
    command = [sys.executable, "-m", "snakemake", *cluster, "--seconds-between-status-checks", "1"]
    command += ["--directory", "work", "--configfile", "my config.yaml", "--config", *typed]
    subprocess.run(command, cwd=tmp_path, check=True)
    here, *there = map(json.loads, (tmp_path / "work" / "seen.jsonl").read_text().splitlines())
    assert there == [here]
    assert (here[0]["results"], here[1]["chi"], here[1]["seed"]) == ("my results", [3, 4], 5)
