"""The `CREDITLOSS_*` settings. docs/operations.md describes each."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

MEGABYTE = 2**20


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _names(given: str | list[str]) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given
    return [name.strip().lower() for name in names if name.strip()]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="CREDITLOSS_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data_dir: Path = Path("creditloss-data")
    database_url: str | None = Field(
        None, repr=False, pattern=r"^(postgres(ql)?(\+\w+)?|sqlite)://"
    )
    redis_url: str | None = Field(None, repr=False, pattern=r"^rediss?://")
    open_hosts: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_names)] = ()
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    workers: NonNegativeInt = Field(default_factory=lambda: min(usable_cores(), 4))
    lease_seconds: PositiveFloat = 20
    max_attempts: PositiveInt = 3
    result_retention_days: PositiveFloat | None = None

    result_cache_bytes: NonNegativeInt = 128 * MEGABYTE
    result_cache_seconds: PositiveInt = 24 * 3600
    input_cache_bytes: NonNegativeInt = 1024 * MEGABYTE

    max_upload_bytes: PositiveInt = 512 * MEGABYTE
    max_unpacked_bytes: PositiveInt = 2048 * MEGABYTE
    max_rows: PositiveInt = 10_000_000
    max_columns: PositiveInt = 2_000
    max_cells: PositiveInt = 200_000_000
    max_ratings: PositiveInt = 500
    max_json_bytes: PositiveInt = 16 * MEGABYTE
    max_json_depth: PositiveInt = Field(32, le=200)
    max_horizon: PositiveFloat = 100
    max_paths: PositiveInt = 20_000_000
    max_work: PositiveFloat = 1e13
    max_inline_seconds: PositiveFloat = 5
    max_job_seconds: PositiveFloat = 3600
    max_queued_jobs: PositiveInt = 1000
    inline_concurrency: PositiveInt = Field(default_factory=usable_cores)
    inline_queue: NonNegativeInt = 64
    inline_wait_seconds: PositiveFloat = 10
