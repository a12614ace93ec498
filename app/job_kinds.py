"""Every kind of job that the workers know."""

from app.comparisons.service import COMPARISON
from app.fits.job import FIT
from app.jobs.kinds import JobKind
from app.losses.simulation_job import SIMULATION
from app.stress_tests.service import STRESS_TEST
from app.what_ifs.service import WHAT_IF

JOB_KINDS: list[JobKind] = [SIMULATION, COMPARISON, WHAT_IF, FIT, STRESS_TEST]
