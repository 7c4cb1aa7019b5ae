"""Slurm, through sbatch, squeue and scancel. None of them needs the server to keep accounts."""

import os
import re
import subprocess
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.progress import log
from gbsmps.workflow.cluster.schedulers.protocol import Reservation, Scheduler, Submission, call, one_line
from gbsmps.workflow.cluster.schedulers.replies import (
    NOT_FOUND,
    SLURM_MALFORMED,
    BusyError,
    JobStatus,
    slurm_job_status,
    slurm_refusal,
    slurm_silence,
)

# Of two equal options sbatch takes the later, which is the user's. These it would refuse or add to ours, so ours yield.
_REPLACED_BY = {
    "--mem": re.compile(r"--mem-per-[cg]pu"),
    "--gres": re.compile(r"--gpus|-G"),
    "--cpus-per-task": re.compile(r"--cpus-per-gpu"),
}


class Slurm(Scheduler):
    name, title = "slurm", "Slurm"

    def options(self, reservation: Reservation) -> list[str]:
        """The name, account, partition, nodes and walltime, as words for sbatch."""
        cluster = self.cluster
        options = {
            "--job-name": reservation.name,
            "--account": cluster.project(),
            "--partition": reservation.queue,
            "--time": reservation.minutes,
            "--nodes": reservation.nodes,
            "--ntasks": reservation.ranks,
            "--cpus-per-task": cluster.rank_threads(reservation.ranks_per_node),
            "--mem": int(1e9 * cluster.memory_gb / 2**20),
            "--gres": f"gpu:{reservation.gpus}" if reservation.gpus else None,
            "--constraint": cluster.constraint,
            "--qos": cluster.qos,
        }
        for flag, rival in _REPLACED_BY.items():
            if any(map(rival.match, cluster.sbatch_options)):
                del options[flag]
        return [*(f"{flag}={value}" for flag, value in options.items() if value), *cluster.sbatch_options]

    def check(self, reservation: Reservation) -> None:
        """The trial counts only the nodes that are up, so where it fails for want of any, `submit` decides."""
        words = self.options(reservation)
        reply = _call(["sbatch", "--test-only", *words, "--wrap=true"])
        cause = f"{one_line(reply.stderr)}. It asks for {' '.join(words)}"
        if reply.returncode == NOT_FOUND:
            raise InputError(f"{reply.stderr}. Is this a login node of a Slurm cluster?")
        if reply.returncode and re.search(SLURM_MALFORMED, reply.stderr, re.IGNORECASE):
            raise InputError(f"Slurm would refuse the job: {cause}")
        if reply.returncode:
            log.warning("warning: Slurm could not run this job now: %s", cause)

    def submit(self, reservation: Reservation, script: Path) -> Submission:
        output, words = script.with_suffix(".log"), self.options(reservation)
        # A pre-empted job queues again, and then adds to its log.
        files = [f"--output={_literal(output)}", "--open-mode=append", "--requeue", "--export=ALL"]
        reply = _call(["sbatch", "--parsable", *files, *words, str(script)])
        if reply.returncode or not reply.stdout.strip():
            refusal = slurm_refusal(one_line(reply.stderr))
            if isinstance(refusal, BusyError):
                raise refusal
            raise InputError(f"Slurm refused the job: {refusal}. It was asked for {' '.join(words)}")
        return Submission(reply.stdout.split()[-1], output)

    def ask(self, job_id: str) -> JobStatus:
        number, cluster = _addressed(job_id)
        reply = _call(["squeue", *cluster, "--noheader", "--states=all", "--format=%T|%r", f"--jobs={number}"])
        return read_squeue(reply.returncode, reply.stdout, reply.stderr)

    def delete(self, job_id: str) -> None:
        number, cluster = _addressed(job_id)
        _call(["scancel", *cluster, number])


def _addressed(job_id: str) -> tuple[str, list[str]]:
    """A job's number, and the options that reach it. Under `--clusters`, sbatch gives the id as NUMBER;CLUSTER."""
    number, _, cluster = job_id.partition(";")
    return number, [f"--clusters={cluster}"] if cluster else []


def read_squeue(status: int, stdout: str, stderr: str) -> JobStatus:
    """A job's status, from an `squeue` that asked for its state and reason. It may name the cluster first."""
    found = re.search(r"^(\w+)\|(.*)", stdout, re.MULTILINE)
    return slurm_job_status(*found.groups()) if found and not status else slurm_silence(status, one_line(stderr))


def _literal(path: Path) -> str:
    """A path as a file pattern of sbatch, where % starts a placeholder unless there is a backslash anywhere."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def _call(words: list[str]) -> subprocess.CompletedProcess[str]:
    """Without the user's filters, by which a live job would read as ended.

    If Snakemake itself runs in a job, that job's sizes must not reach the `srun` of another either.
    """
    dropped = ("SQUEUE_", "SCANCEL_", *(["SLURM_"] if "SLURM_JOB_ID" in os.environ else []))
    kept = {name: value for name, value in os.environ.items() if name == "SLURM_CONF" or not name.startswith(dropped)}
    return call(words, environment=kept)
