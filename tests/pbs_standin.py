"""Stand-ins for qsub, qstat and qdel that run jobs, keep a site's rules, and answer as OpenPBS 23.06 does.

There is no server process. Its state is a folder: a JSON file for each job, and server.json with
  site      "polaris", or "plain" for a fresh one-node server with the queue workq
  history   whether finished jobs are remembered
  down      how many more calls are refused a connection
  refusals  [exit status, message] pairs, with which the next jobs are refused
  fates     [text, fate] pairs. The next job whose name has the text is not simply run. It takes one of the records
            in FATES, or is "preempted" once the pattern `preempt_on` matches a file.
"""

import fcntl
import getopt
import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

# For each queue: its limit on jobs, and the (least nodes, most nodes, hours) that it takes.
QUEUES = {
    "polaris": {
        "debug": (1, [(1, 2, 1)]),
        "debug-scaling": (1, [(1, 10, 1)]),
        "preemptable": (20, [(1, 10, 72)]),
        "capacity": (2, [(1, 4, 168)]),
        "prod": (100, [(10, 24, 3), (25, 99, 6), (100, 496, 24)]),
    },
    "plain": {"workq": (1000, [(1, 1000, 1000)])},
}
JOB_WIDE = {
    "polaris": {"select", "place", "walltime", "filesystems"},
    "plain": {"select", "place", "walltime"},
}
IN_CHUNK = {"polaris": {"system", "ncpus", "mpiprocs", "mem"}, "plain": {"ncpus", "mpiprocs", "mem"}}
FATES = {
    "queued": {"job_state": "Q"},
    "behind others": {"job_state": "Q", "comment": "Not Running: Not enough free nodes available"},
    "queue stopped": {"job_state": "Q", "comment": "Not Running: Queue not started."},
    "held": {"job_state": "H", "Hold_Types": "o"},
    "suspended": {"job_state": "S"},
    "file system down": {
        "job_state": "Q",
        "comment": "Can Never Run: Insufficient amount of server resource: eagle_fs (True != False)",
    },
    "unstartable": {"job_state": "H", "Exit_status": -3, "comment": "job held, too many failed attempts to run"},
    "deleted with status 0": {"job_state": "F", "Exit_status": 0},  # as OpenPBS reports a job of root's
}
QUEUE_FULL = 38, "qsub: would exceed queue generic's per-user limit"
PLAIN_CORES = 2
QSUB_FLAGS = "A:q:N:o:j:k:W:r:l:"

# Polaris's launcher, on one machine. It drops the options that place ranks.
CRAY_MPIEXEC = """#!/bin/bash
[[ "$1 $3 $6 $7" == "-n --ppn --cpu-bind depth" && $5 == --depth=* ]] || exit 64
exec {mpiexec} -n "$2" "${{@:8}}"
"""


class Refusal(Exception):
    """An exit status and a message."""


class Server:
    """A test's handle on the stand-ins."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def install(self, **settings):
        for name in ("bin", "jobs", "home"):
            (self.folder / name).mkdir(parents=True)
        self.configure(**{"site": "polaris", "history": True, "down": 0, "refusals": [], "fates": [], **settings})
        for name in ("qsub", "qstat", "qdel"):
            self._script(name, f'#!/bin/sh\nexec {shlex.join(self._command(name))} "$@"\n')
        if self.settings["site"] == "polaris":
            mpiexec = shlex.quote(str(Path(sys.executable).with_name("mpiexec")))
            self._script("cray-mpiexec", CRAY_MPIEXEC.format(mpiexec=mpiexec))
            launcher = shlex.quote(str(self.folder / "bin" / "cray-mpiexec"))
            profile = f'module() {{ :; }}\nmpiexec() {{ {launcher} "$@"; }}\nexport -f module mpiexec\n'
            (self.folder / "home" / ".bash_profile").write_text(profile)
        return self

    @property
    def path(self):
        """A PATH with the stand-ins first."""
        return f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"

    @property
    def settings(self):
        return json.loads((self.folder / "server.json").read_text())

    def configure(self, **changes):
        file = self.folder / "server.json"
        _write(file, {**(self.settings if file.exists() else {}), **changes})

    def jobs(self):
        files = sorted((self.folder / "jobs").glob("*.json"), key=lambda file: int(file.name.split(".")[0]))
        return {file.stem: json.loads(file.read_text()) for file in files}

    def update(self, job, **changes):
        _write(self.folder / "jobs" / f"{job}.json", {**self.jobs().get(job, {}), **changes})

    def live(self):
        return [name for name, job in self.jobs().items() if job["job_state"] != "F"]

    def stop(self):
        with self._lock():
            self.qdel(self.live())

    def _script(self, name, text):
        (self.folder / "bin" / name).write_text(text)
        (self.folder / "bin" / name).chmod(0o755)

    def _command(self, *words):
        return [sys.executable, __file__, str(self.folder), *words]

    @contextmanager
    def _lock(self):
        with (self.folder / "lock").open("w") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def _spend(self, counter):
        left = self.settings[counter]
        self.configure(**{counter: max(0, left - 1)})
        return left > 0

    def call(self, command, words):
        with self._lock():
            try:
                if self._spend("down"):
                    if command == "qstat":
                        _print_json({})
                    cause = f"Connection refused\n{command}: cannot connect to server head (errno=15010)"
                    raise Refusal(255 if command == "qstat" else 162, cause)
                return getattr(self, command)(words)
            except Refusal as refusal:
                print(refusal.args[1], file=sys.stderr)
                return refusal.args[0]

    def qsub(self, words):
        options, script, site = dict(getopt.getopt(words, QSUB_FLAGS)[0]), words[-1], self.settings["site"]
        request = accept(site, words)
        if not Path(script).is_file():
            raise Refusal(1, "qsub: script file:: No such file or directory")
        if ":" in options["-o"]:
            raise Refusal(2, "qsub: illegal -o value")
        queued = sum(self.jobs()[job]["queue"] == request["queue"] for job in self.live())
        refusals = self.settings["refusals"]
        if refusals or queued >= QUEUES[site][request["queue"]][0]:
            self.configure(refusals=refusals[1:], refused=self.settings.get("refused", 0) + 1)
            raise Refusal(*(refusals[0] if refusals else QUEUE_FULL))

        job, output = f"{len(self.jobs())}.head", Path(options["-o"]).absolute()
        copy = self.folder / "jobs" / f"{job}.SC"
        copy.write_bytes(Path(script).read_bytes())
        copy.chmod(0o700)
        umask = int(options.get("-W", "umask=0077").removeprefix("umask="), 8)
        self.update(job, **request, job_state="Q", Output_Path=str(output), umask=umask)
        fate = self._fate(request["Job_Name"])
        too_big = request["nodes"] > 1 or int(request["chunk"].get("ncpus", 1)) > PLAIN_CORES
        if request["chunk"].get("system", "polaris") != "polaris" or (site == "plain" and too_big):
            self.update(job, comment="Can Never Run: Insufficient amount of resource")
        elif not output.parent.is_dir():
            self.update(job, **FATES["unstartable"])
        elif fate in FATES:
            self.update(job, **FATES[fate])
        else:
            self.start(job, fate)
        print(job)
        return 0

    def start(self, job, fate="run"):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        subprocess.Popen(self._command("run", job, fate), start_new_session=True, **quiet)

    def release(self, job):
        """End whatever has kept the job from running."""
        with self._lock():
            self.update(job, job_state="Q", comment="")
        self.start(job)

    def _fate(self, name):
        fates = self.settings["fates"]
        for index, (text, fate) in enumerate(fates):
            if text in name:
                self.configure(fates=fates[:index] + fates[index + 1 :])
                return fate
        return "run"

    def run(self, job, fate):
        """Play the node's part: start in $HOME with a bare environment, and watch the walltime."""
        import psutil

        home = self.folder / "home"
        with self._lock():
            record = self.jobs()[job]
            if record["job_state"] != "Q":
                return
            self.update(job, job_state="R", comment="Job run on (head)")
        environment = {"HOME": str(home), "PATH": "/usr/bin:/bin", "OMP_NUM_THREADS": "1", "PBS_JOBID": job}
        os.umask(record["umask"])
        with Path(record["Output_Path"]).open("w") as log:
            script = self.folder / "jobs" / f"{job}.SC"
            process = subprocess.Popen([script], cwd=home, env=environment, stdout=log, stderr=log)
        deadline, status = time.monotonic() + record["seconds"], None
        while status is None:
            time.sleep(0.02)
            preempted = fate == "preempted" and any(Path("/").glob(self.settings["preempt_on"].lstrip("/")))
            if preempted or self.jobs()[job].get("deleted"):
                status = 271
            else:
                status = -29 if time.monotonic() > deadline else process.poll()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        with self._lock():
            self.update(job, job_state="F", Exit_status=status)

    def qstat(self, words):
        pairs, (job,) = getopt.getopt(words, "xfQF:")
        if ("-Q", "") in pairs:
            if job not in QUEUES[self.settings["site"]]:
                raise Refusal(170, f"qstat: Unknown queue {job}")
            return 0
        record, history = self.jobs().get(job), self.settings["history"]
        finished = record and record["job_state"] == "F"
        if ("-x", "") in pairs and not history:
            refusal = Refusal(0, f"qstat: PBS is not configured to maintain job history {job}")
        elif not record or (finished and not history):
            refusal = Refusal(153, f"qstat: Unknown Job Id {job}")
        elif finished and ("-x", "") not in pairs:
            refusal = Refusal(35, f"qstat: {job} Job has finished, use -x or -H")
        else:
            _print_json({"Jobs": {job: record}})
            return 0
        _print_json({})
        raise refusal

    def qdel(self, jobs):
        status = 0
        for job in jobs:
            state = self.jobs().get(job, {}).get("job_state")
            if state == "R":
                self.update(job, deleted=True)
            elif state in ("Q", "H", "S"):
                self.update(job, job_state="F", deleted=True)
            else:
                status = 35 if state and self.settings["history"] else 153
                print(f"qdel: {'Job has finished' if status == 35 else 'Unknown Job Id'} {job}", file=sys.stderr)
        return status


def accept(site, words):
    """The record of the job that qsub's `words` ask for, if the site's rules allow it."""
    pairs = getopt.getopt(words, QSUB_FLAGS)[0]
    options = dict(pairs)
    resources = dict(item.partition("=")[::2] for f, v in pairs if f == "-l" for item in v.split(","))
    if not re.fullmatch(r"[\w.+-]{1,230}", options["-N"], re.ASCII):
        raise Refusal(2, "qsub: illegal -N value\nusage: qsub [-a date_time]")
    if options["-q"] not in QUEUES[site]:
        raise Refusal(170, "qsub: Unknown queue")
    count, *parts = resources["select"].split(":")
    nodes, chunk = int(count), dict(part.split("=") for part in parts)
    if {"ncpus", "mem"} & set(resources):
        raise Refusal(5, 'qsub: "-lresource=" cannot be used with "select" or "place"')
    if unknown := (set(resources) - JOB_WIDE[site]) | (set(chunk) - IN_CHUNK[site]):
        raise Refusal(187, f"qsub: Unknown resource: {min(unknown)}")
    if not re.fullmatch(r"\d+(:\d+){0,2}", resources["walltime"]):
        raise Refusal(166, "qsub: Illegal attribute or resource value Resource_List.walltime")
    seconds = sum(int(part) * 60**power for power, part in enumerate(resources["walltime"].split(":")[::-1]))
    if site == "polaris" and not (options.get("-A") and resources.get("filesystems")):
        raise Refusal(32, "qsub: the account and filesystems are required")
    sizes = QUEUES[site][options["-q"]][1]
    fits = any(least <= nodes <= most and seconds <= 3600 * hours for least, most, hours in sizes)
    if not fits or (site == "polaris" and seconds < 300):
        raise Refusal(188, "qsub: Job violates queue and/or server resource limits")
    names = {"Job_Name": options["-N"], "Account_Name": options.get("-A"), "queue": options["-q"]}
    return {**names, "nodes": nodes, "chunk": chunk, "seconds": seconds}


def _print_json(reply):
    print(json.dumps({"pbs_version": "23.06.06", "pbs_server": "head", **reply}, indent="\t"))


def _write(file, data):
    draft = file.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(data))
    draft.replace(file)


if __name__ == "__main__":
    server, (command, *words) = Server(sys.argv[1]), sys.argv[2:]
    sys.exit(server.run(*words) if command == "run" else server.call(command, words))
