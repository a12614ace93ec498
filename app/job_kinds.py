"""Every kind of job that the workers know."""

from app.fits.job import FIT
from app.jobs.kinds import JobKind
from app.losses.simulation_job import SIMULATION
from app.stress_tests.service import STRESS_TEST

JOB_KINDS: list[JobKind] = [SIMULATION, FIT, STRESS_TEST]
