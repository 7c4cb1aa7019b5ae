"""What a job does on its node: `python -m gbsmps.workflow.cluster.runner FOLDER` carries out the order in FOLDER."""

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
from gbsmps.workflow.cluster.orders import Ending, JobFolder, Step, append_to_logs

_ID_VARIABLES = {"pbs": "PBS_JOBID", "slurm": "SLURM_JOB_ID"}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CANNOT_RUN = (2, 126, 127)  # a bad option, and a shell's statuses for a command that is not there
_LATENCY_SECONDS = 60  # for a file written on another node to show
_LAST_LINES = 40


def carry_out(order: JobFolder) -> bool:
    """Run the steps side by side, as far as the cores go. Those that an earlier start finished are skipped."""
    scheduler = (order.read("owner") or {}).get("scheduler")
    if job := os.environ.get(_ID_VARIABLES.get(scheduler or "", "")):
        order.note_id(job)
    if not (about := order.read("order")):
        print("The run that submitted this job has withdrawn it.")
        return False
    os.chdir(about["workdir"])
    steps, free, turn = [Step(**step) for step in about["steps"]], threading.Semaphore(about["cores"]), []

    def work(index: int, step: Step, cores: int) -> None:
        try:
            order.note_ending(index, _attempt(step, order.folder / f"{index}.refusal"))
        finally:
            free.release(cores)

    for index, step in enumerate(steps):
        if order.ending(index) != Ending():
            cores = min(step.threads, about["cores"])
            for _ in range(cores):
                free.acquire()
            if job:
                print(f"{step.name} starts on {socket.gethostname()}: {step.command}", flush=True)
            turn.append(threading.Thread(target=work, args=(index, step, cores)))
            turn[-1].start()
    for thread in turn:
        thread.join()
    return all(order.ending(index) == Ending() for index in range(len(steps)))


def _attempt(step: Step, refusal: Path) -> Ending:
    deadline = time.monotonic() + _LATENCY_SECONDS
    while not all(map(os.path.exists, set(step.inputs) - set(step.watched))) and time.monotonic() < deadline:
        time.sleep(1)
    if changed := _changed(step):
        return changed
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(step.threads)) | {REFUSAL_VARIABLE: str(refusal)}
    last: deque[str] = deque(maxlen=_LAST_LINES)
    with subprocess.Popen(
        ["bash", "-c", step.command],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            last.append(line)
            print(line, end="", flush=True)
    if not process.returncode:
        return _changed(step) or Ending()
    if refusal.exists():
        return Ending(refusal.read_text(errors="replace") or "it was refused", final=True)
    append_to_logs(step.logs, "".join(last) or "It printed nothing.")  # what the shell, MPI or a crash had to say
    cause = f": {last[-1].strip()}" if last else ""
    return Ending(f"it exited with status {process.returncode}{cause}", final=process.returncode in _CANNOT_RUN)


def _changed(step: Step) -> Ending | None:
    for file, known in step.watched.items():
        if identity(Path(file)) != known:
            return Ending(f"{file} has changed since the run began. Run again, to use it as it is now", final=True)
    return None


if __name__ == "__main__":
    sys.exit(not carry_out(JobFolder(Path(sys.argv[1]))))
