"""What a job does on its node: `python -m gbsmps.workflow.cluster.runner FOLDER` runs the steps in its job folder."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from pathlib import Path

from gbsmps.readers.names import identity
from gbsmps.runtime.progress import REFUSAL_VARIABLE
from gbsmps.workflow.cluster.job_folder import SUCCESS, JobFolder, Outcome, Step, append_to_logs

_ID_VARIABLES = {"pbs": "PBS_JOBID", "slurm": "SLURM_JOB_ID"}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CANNOT_RUN = (2, 126, 127)  # a bad option, and a shell's statuses for a command that is not there
_LATENCY_SECONDS = 60  # for a file written on another node to show
_LAST_LINES = 40


def run_steps(folder: JobFolder) -> bool:
    """Run the steps side by side, as far as the cores go, and tell whether all succeeded.

    A job that was pre-empted and queued again skips those that it had finished.
    """
    job_id = _own_id(folder)
    if job_id and not folder.job_id():  # the dispatcher's may also name the cluster
        folder.record_id(job_id)
    instructions = folder.instructions()
    if not instructions:
        print("The run that submitted this job has withdrawn it.")
        return False
    os.chdir(instructions.workdir)
    free_cores = threading.Semaphore(instructions.cores)

    def run_and_record(index: int, step: Step, cores: int) -> None:
        try:
            folder.record_outcome(index, _run(step, folder.refusal_file(index)))
        finally:
            free_cores.release(cores)

    earlier, threads = folder.outcomes(), []
    for index, step in enumerate(instructions.steps):
        if earlier.get(index) == SUCCESS:
            continue
        cores = min(step.threads, instructions.cores)
        for _ in range(cores):
            free_cores.acquire()
        if job_id:
            print(f"{step.name} starts on {socket.gethostname()}: {step.command}", flush=True)
        threads.append(threading.Thread(target=run_and_record, args=(index, step, cores)))
        threads[-1].start()
    for thread in threads:
        thread.join()
    return list(folder.outcomes().values()) == [SUCCESS] * len(instructions.steps)


def _own_id(folder: JobFolder) -> str | None:
    """The scheduler's name for this job. On the login node there is none."""
    owner = folder.owner()
    return os.environ.get(_ID_VARIABLES[owner.scheduler]) if owner and owner.scheduler in _ID_VARIABLES else None


def _run(step: Step, refusal_file: Path) -> Outcome:
    _await_inputs(step)
    if changed := _changed_input(step):
        return changed
    threads = dict.fromkeys(_THREAD_VARIABLES, str(step.threads))
    last_lines: deque[str] = deque(maxlen=_LAST_LINES)
    with subprocess.Popen(
        ["bash", "-c", step.command],
        env=os.environ | threads | {REFUSAL_VARIABLE: str(refusal_file)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            last_lines.append(line)
            print(line, end="", flush=True)
    if not process.returncode:
        return _changed_input(step) or SUCCESS
    if refusal_file.exists():
        return Outcome(refusal_file.read_text(errors="replace") or "it was refused", final=True)
    # The step's own log lacks what the shell, MPI or a crash had to say.
    append_to_logs(step.logs, "".join(last_lines) or "It printed nothing.")
    cause = f": {last_lines[-1].strip()}" if last_lines else ""
    return Outcome(f"it exited with status {process.returncode}{cause}", final=process.returncode in _CANNOT_RUN)


def _await_inputs(step: Step) -> None:
    """What an earlier step wrote on another node may be slow to show here."""
    results, deadline = set(step.inputs) - set(step.watched), time.monotonic() + _LATENCY_SECONDS
    while not all(map(os.path.exists, results)) and time.monotonic() < deadline:
        time.sleep(1)


def _changed_input(step: Step) -> Outcome | None:
    for file, known in step.watched.items():
        if identity(Path(file)) != known:
            return Outcome(f"{file} has changed since the run began. Run again, to use it as it is now", final=True)
    return None


if __name__ == "__main__":
    sys.exit(not run_steps(JobFolder(Path(sys.argv[1]))))
