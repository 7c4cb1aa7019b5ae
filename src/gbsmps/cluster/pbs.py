"""The profile's commands: `python -m gbsmps.cluster.pbs submit JOBSCRIPT` and `... status ID`.

Each job that has no verdict yet has an entry in a ledger under .snakemake, which says where its files are,
which run of Snakemake owns it, and since when it has been stalled.
"""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from urllib.parse import quote, unquote

from gbsmps.cluster.request import job_name, job_script, qsub_options, read_jobscript
from gbsmps.cluster.site import Site
from gbsmps.cluster.verdict import Verdict, judge
from gbsmps.errors import InputError
from gbsmps.files.atomic import write_text
from gbsmps.progress import log, reporting

_LEDGER = Path(".snakemake", "pbs")
_VARIABLE = "GBSMPS_PBS"
_QUEUE_FULL, _SERVER_DOWN = 38, 162
_REPLY_SECONDS = 120


@dataclass(frozen=True)
class Client:
    """One run of Snakemake at a site. It reaches the commands through the environment."""

    site: Site
    logs: str
    owner: str

    def export(self) -> None:
        os.environ["GBSMPS_PYTHON"] = sys.executable
        os.environ[_VARIABLE] = json.dumps(asdict(self))

    @classmethod
    def inherited(cls) -> "Client":
        fields = json.loads(os.environ[_VARIABLE])
        return cls(**{**fields, "site": Site.of(fields["site"])})

    def submit(self, jobscript: Path) -> str:
        """Queue the job, waiting out a full queue or a server that is down, and return its id."""
        properties, command = read_jobscript(os.fsdecode(jobscript.read_bytes()))
        name = job_name(properties)
        options = qsub_options(self.site, properties["resources"])
        folder, stem = Path(self.logs).absolute(), f"{name}.{uuid.uuid4().hex[:8]}"
        write_text(folder / f"{stem}.sh", job_script(self.site, command, folder / f"{stem}.exit"))
        # The paths are relative because qsub takes what comes before a colon for a host.
        # `-k oed` writes the log as the job runs, and `-r y` lets a pre-empted job queue again.
        files = ["-o", f"{stem}.log", "-j", "oe", "-k", "oed", "-W", f"umask={_umask():04o}", "-r", "y"]
        job = self._qsub(["-N", name, *files, *options, f"{stem}.sh"], folder)
        _write_entry(job, {"owner": self.owner, "files": str(folder / stem)})
        return job

    def _qsub(self, words: list[str], folder: Path) -> str:
        started, told = time.monotonic(), None
        # A place in a full queue may take as long to come free as a job takes to run.
        extra_hours = {_SERVER_DOWN: 0, _QUEUE_FULL: self.site.limits(self.site.queue).hours}
        while (reply := _call(["qsub", *words], folder)).returncode:
            cause = " ".join(reply.stderr.partition("usage:")[0].split())
            if reply.returncode not in extra_hours:
                raise InputError(f"PBS refused the job: {cause}. It was asked for {' '.join(words)}")
            hours = self.site.patience_hours + extra_hours[reply.returncode]
            if time.monotonic() - started > 3600 * hours:
                raise InputError(f"PBS has taken no job for {hours:g} hours: {cause}.")
            if cause != told:
                log.info("Waiting to submit: %s.", told := cause)
            time.sleep(self.site.pause_seconds)
        return reply.stdout.split()[-1]

    def status(self, job: str) -> str:
        """One of "running", "success" and "failed". The reason for a failure or a wait is logged."""
        entry = _read_entry(job)
        verdict = _ask(job)
        if verdict.state == "gone" and "files" in entry:
            verdict = _recorded(Path(f"{entry['files']}.exit")) or verdict
        verdict = self._after_waiting(job, entry, verdict)
        if verdict.state == "running":
            return "running"
        if verdict.state == "stuck":
            _call(["qdel", job], timeout=_REPLY_SECONDS)
        _entry_path(job).unlink(missing_ok=True)
        if verdict.state == "success":
            return "success"
        where = f" Its log, if it ran, is {entry['files']}.log" if "files" in entry else ""
        log.error("PBS job %s failed: %s.%s", job, verdict.reason, where)
        return "failed"

    def _after_waiting(self, job: str, entry: dict[str, str], verdict: Verdict) -> Verdict:
        """Count a stalled or vanished job as running for a while: its record may be slow to show."""
        if entry.get("state") != verdict.state:
            entry = {**entry, "state": verdict.state, "since": str(time.time())}
            _write_entry(job, entry)
            if verdict.state == "stalled":
                log.info("Waiting for PBS job %s: %s.", job, verdict.reason)
        waited = time.time() - float(entry["since"])
        if verdict.state == "gone":
            return replace(verdict, state="failed" if waited >= 2 * self.site.pause_seconds else "running")
        if verdict.state == "stalled" and waited < 3600 * self.site.patience_hours:
            return Verdict("running")
        if verdict.state == "stalled":
            return Verdict("stuck", f"{verdict.reason}, after {self.site.patience_hours:g} hours")
        return verdict

    def cancel(self) -> None:
        """Delete this run's jobs that have no verdict.

        The executor cancels jobs too, but misses those that it is just asking about, and allows only 2 s.
        """
        jobs = [unquote(path.name) for path in _LEDGER.glob("[!.]*")]
        jobs = [job for job in jobs if _read_entry(job).get("owner") == self.owner]
        if not jobs:
            return
        reply = _call(["qdel", *jobs], timeout=_REPLY_SECONDS)  # finished jobs make it fail, harmlessly
        if reply.returncode == _SERVER_DOWN:
            log.error("The PBS server is down. When it is back, run: qdel %s", " ".join(jobs))
            return
        for job in jobs:
            _entry_path(job).unlink(missing_ok=True)


def _ask(job: str) -> Verdict:
    reply = _call(["qstat", "-x", "-f", "-F", "json", job], timeout=_REPLY_SECONDS)
    if "not configured to maintain job history" in reply.stderr:
        reply = _call(["qstat", "-f", "-F", "json", job], timeout=_REPLY_SECONDS)
    return judge(reply.returncode, reply.stdout, reply.stderr)


def _recorded(record: Path) -> Verdict | None:
    """The verdict that the job's own script left, if it reached its end."""
    with suppress(OSError, ValueError):
        code = int(record.read_text())
        return Verdict("failed", f"it exited with status {code}") if code else Verdict("success")
    return None


def _call(
    words: list[str], folder: Path | None = None, timeout: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a PBS command. One that hangs counts as a server that is down."""
    environment = {**os.environ, "PWD": str(folder or Path.cwd())}  # qsub believes PWD
    try:
        return subprocess.run(
            words, cwd=folder, env=environment, timeout=timeout, capture_output=True, errors="replace"
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(words, _SERVER_DOWN, "", f"{words[0]} timed out")
    except OSError as error:
        return subprocess.CompletedProcess(words, 127, "", f"{words[0]} cannot be run: {error.strerror}")


def _umask() -> int:
    mask = os.umask(0o077)
    os.umask(mask)
    return mask


def _entry_path(job: str) -> Path:
    return _LEDGER / quote(job, safe="")


def _read_entry(job: str) -> dict[str, str]:
    try:
        return json.loads(_entry_path(job).read_bytes())
    except (OSError, ValueError):
        return {}


def _write_entry(job: str, entry: dict[str, str]) -> None:
    write_text(_entry_path(job), json.dumps(entry))


def main(verb: str, argument: str) -> None:
    client = Client.inherited()
    # Ctrl-C ends a wait to submit without a traceback, but the executor cannot take an interrupted status.
    signal.signal(signal.SIGINT, signal.SIG_DFL if verb == "submit" else signal.SIG_IGN)
    with reporting():
        print(client.submit(Path(argument)) if verb == "submit" else client.status(argument))


if __name__ == "__main__":
    main(*sys.argv[1:])
