"""The `CREDITLOSS_*` settings. docs/operations.md describes each."""

import os
from pathlib import Path
from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

MEGABYTE = 2**20


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="CREDITLOSS_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data_dir: Path = Path("creditloss-data")
    database_url: str | None = Field(None, repr=False)
    redis_url: str | None = Field(None, repr=False)
    allow_open_access: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    workers: NonNegativeInt = Field(default_factory=lambda: min(usable_cores(), 4))
    lease_seconds: PositiveFloat = 20
    max_attempts: PositiveInt = 3
    result_retention_days: PositiveFloat | None = None

    result_cache_bytes: NonNegativeInt = 128 * MEGABYTE
    result_cache_seconds: PositiveInt = 24 * 3600
    input_cache_bytes: NonNegativeInt = 1024 * MEGABYTE

    max_upload_bytes: PositiveInt = 512 * MEGABYTE
    max_json_bytes: PositiveInt = 16 * MEGABYTE
    max_json_depth: PositiveInt = Field(32, le=200)
    max_horizon: PositiveFloat = 100
    max_paths: PositiveInt = 100_000_000
    max_work: PositiveFloat = 1e13
    max_queued_jobs: PositiveInt = 1000
    inline_concurrency: PositiveInt = Field(default_factory=usable_cores)
    inline_queue: NonNegativeInt = 32
    inline_wait_seconds: PositiveFloat = 10
