"""Every kind of job that the workers know."""

from app.analyses.comparisons.service import COMPARISON
from app.analyses.fits.service import FIT
from app.analyses.losses.simulation_job import SIMULATION
from app.analyses.stress_tests.service import STRESS_TEST
from app.analyses.what_ifs.service import WHAT_IF
from app.infra.jobs.kinds import JobKind

JOB_KINDS: list[JobKind] = [SIMULATION, COMPARISON, WHAT_IF, FIT, STRESS_TEST]
