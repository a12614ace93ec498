"""Every kind of job that the workers know."""

from app.jobs.kinds import JobKind
from app.losses.simulation_job import SIMULATION

JOB_KINDS: list[JobKind] = [SIMULATION]
