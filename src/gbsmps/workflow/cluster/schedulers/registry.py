"""The schedulers, by the name of their profile."""

from gbsmps.workflow.cluster.schedulers.login import LoginNode
from gbsmps.workflow.cluster.schedulers.pbs import Pbs
from gbsmps.workflow.cluster.schedulers.protocol import Scheduler
from gbsmps.workflow.cluster.schedulers.slurm import Slurm

SCHEDULERS: dict[str, type[Scheduler]] = {kind.name: kind for kind in (LoginNode, Pbs, Slurm)}
