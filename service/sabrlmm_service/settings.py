"""Every setting, each read from the environment as SABRLMM_<NAME>."""

import os
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _split(value: object) -> object:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value


_COMMAS = BeforeValidator(_split)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SABRLMM_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    api_keys: Annotated[list[SecretStr], NoDecode, _COMMAS] = []
    allow_no_keys: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, _COMMAS] = []
    cors_origins: Annotated[list[str], NoDecode, _COMMAS] = []

    max_unfinished_jobs: int = Field(default=1000, ge=1)
    max_job_core_seconds: float = Field(default=4 * 3600, gt=0)
    max_store_megabytes: float = Field(default=2048, gt=0)

    market_days: float = Field(default=30, gt=0)
    model_days: float = Field(default=30, gt=0)
    job_days: float = Field(default=7, gt=0)

    lease_seconds: float = Field(default=10, ge=1)
    drain_seconds: float = Field(default=20, ge=0)
    calibration_threads: int = Field(default_factory=lambda: min(available_cores(), 4), ge=1)

    @model_validator(mode="after")
    def _models_outlive_jobs(self) -> Self:
        if self.model_days < self.job_days:
            raise ValueError("SABRLMM_MODEL_DAYS must be at least SABRLMM_JOB_DAYS")
        return self
