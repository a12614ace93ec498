"""Every kind of job that the workers know."""

from app.analyses.comparisons.service import ComparisonAnalysis
from app.analyses.fits.service import FIT
from app.analyses.losses.service import LossAnalysis
from app.analyses.runner.job import job_kind
from app.analyses.stress_tests.service import StressTestAnalysis
from app.analyses.what_ifs.service import WhatIfAnalysis
from app.infra.jobs.kinds import JobKind

JOB_KINDS: list[JobKind] = [
    job_kind(LossAnalysis),
    job_kind(ComparisonAnalysis),
    job_kind(WhatIfAnalysis),
    job_kind(StressTestAnalysis),
    FIT,
]
