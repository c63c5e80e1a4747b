"""The [storage] section of the project file."""

import re
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator


class StorageSettings(BaseModel):
    """Where the store lives and what is kept beside it. Secrets never appear here."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    url: str | None = Field(None, description="s3://bucket/prefix; by default, store/ in the output folder.")
    endpoint: str | None = Field(None, description="The address of an S3-compatible server other than AWS.")
    region: str = Field("us-east-1", min_length=1, description="The bucket's region.")
    credentials: Literal["environment", "aws", "anonymous"] = Field(
        "environment",
        description="AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY; AWS's whole search (profiles, roles); none.",
    )
    plain_copy: bool = Field(True, description="Keep results.zarr, a plain Zarr copy, in the output folder.")
    keep_snapshots: int = Field(3, ge=2, description="How many of the newest commits stay readable.")
    lock_timeout: float = Field(
        21600.0, ge=0, allow_inf_nan=False, description="Seconds to wait for another run to finish."
    )

    @field_validator("url")
    @classmethod
    def _names_a_prefix(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"s3://[\w.-]+(/[^/]+)+/?", url):
            raise ValueError('write it as "s3://bucket/prefix"; for a store on disk, leave it out')
        return url and url.rstrip("/")

    @field_validator("endpoint")
    @classmethod
    def _is_a_web_address(cls, endpoint: str | None) -> str | None:
        if endpoint is not None:
            parts = urlsplit(endpoint)
            if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
                raise ValueError('write it as "https://host:port", with no user name or password')
        return endpoint

    @model_validator(mode="after")
    def _endpoint_has_a_url(self) -> Self:
        if self.endpoint and not self.url:
            raise ValueError('an endpoint needs url = "s3://bucket/prefix" as well')
        return self
