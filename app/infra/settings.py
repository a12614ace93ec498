"""The `CREDITLOSS_*` settings. docs/operations.md describes each."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from app.core.choices import Choice

MEGABYTE = 2**20


class LogLevel(Choice):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def usable_cores() -> int:
    """The number of CPU cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _names(given: str | list[str]) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given
    return [name.strip().lower() for name in names if name.strip()]


def _address(url: str) -> str:
    """The part of a Redis or database URL that its driver takes for the server's address."""
    if url.startswith("redis"):
        parts = urlsplit(url)
        return f"{parts.hostname}:{parts.port}{parts.path}"
    return make_url(url).host or ""


class Settings(BaseSettings):
    """The service's configuration. Each field is read from the variable `CREDITLOSS_<FIELD>`."""

    model_config = SettingsConfigDict(
        env_prefix="CREDITLOSS_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data_dir: Path = Path("creditloss-data")
    database_url: str | None = Field(
        None, repr=False, pattern=r"^(postgres(ql)?(\+\w+)?|sqlite)://"
    )
    redis_url: str | None = Field(None, repr=False, pattern=r"^rediss?://")
    open_hosts: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_names)] = ()
    log_level: LogLevel = LogLevel.INFO

    workers: NonNegativeInt = Field(default_factory=lambda: min(usable_cores(), 4))
    lease_seconds: float = Field(20, ge=1, le=86_400)
    max_attempts: PositiveInt = 3
    result_retention_days: PositiveFloat | None = Field(None, le=36_500)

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
    inline_wait_seconds: PositiveFloat = Field(10, le=3600)

    @field_validator("database_url", "redis_url")
    @classmethod
    def _readable(cls, url: str | None) -> str | None:
        """Refuse a URL that its driver would misparse: its errors would quote the password."""
        with suppress(ValueError, ArgumentError):
            if url is None or "@" not in _address(url):
                return url
        raise ValueError("the URL cannot be read. In a password, write @ / # ? as %40 %2F %23 %3F")
