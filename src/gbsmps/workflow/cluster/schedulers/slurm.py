"""Slurm, through sbatch, squeue and scancel. None of them needs the server to keep accounts."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.schedulers.protocol import Reservation, Scheduler, Submission, call, one_line
from gbsmps.workflow.cluster.schedulers.replies import (
    NOT_FOUND,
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
        words = self.options(reservation)
        reply = call(["sbatch", "--test-only", *words, "--wrap=true"], environment=_outside_any_job())
        if reply.returncode == NOT_FOUND:
            raise InputError(f"{reply.stderr}. Is this a login node of a Slurm cluster?")
        if reply.returncode and isinstance(refusal := slurm_refusal(one_line(reply.stderr)), InputError):
            raise InputError(f"Slurm would refuse the job: {refusal}. It asks for {' '.join(words)}")

    def submit(self, reservation: Reservation, script: Path) -> Submission:
        log, words = script.with_suffix(".log"), self.options(reservation)
        # A pre-empted job queues again, and then adds to its log.
        files = [f"--output={_literal(log)}", "--open-mode=append", "--requeue", "--export=ALL"]
        reply = call(["sbatch", "--parsable", *files, *words, str(script)], environment=_outside_any_job())
        if reply.returncode or not reply.stdout.strip():
            refusal = slurm_refusal(one_line(reply.stderr))
            if isinstance(refusal, BusyError):
                raise refusal
            raise InputError(f"Slurm refused the job: {refusal}. It was asked for {' '.join(words)}")
        job_id, _, _cluster_name = reply.stdout.split()[-1].partition(";")
        return Submission(job_id, log)

    def ask(self, job_id: str) -> JobStatus:
        reply = call(["squeue", "--noheader", "--states=all", "--format=%T|%r", f"--jobs={job_id}"])
        return read_squeue(reply.returncode, reply.stdout, reply.stderr)

    def delete(self, job_id: str) -> None:
        call(["scancel", job_id])


def read_squeue(status: int, stdout: str, stderr: str) -> JobStatus:
    """A job's status, from an `squeue` that asked for its state and reason."""
    state, _, reason = stdout.strip().partition("|")
    if status or not state:
        return slurm_silence(status, one_line(stderr))
    return slurm_job_status(state, reason)


def _literal(path: Path) -> str:
    """A path as a file pattern of sbatch, where % starts a placeholder unless there is a backslash anywhere."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def _outside_any_job() -> Mapping[str, str]:
    """The environment. If Snakemake itself runs in a job, that job's sizes must not reach the `srun` of another."""
    if "SLURM_JOB_ID" not in os.environ:
        return os.environ
    return {name: value for name, value in os.environ.items() if name == "SLURM_CONF" or not name.startswith("SLURM_")}
