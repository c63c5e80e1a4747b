"""Downloading a feed: time-outs, retries with back-off, Retry-After, ETags and tokens."""

import contextlib
import email.utils
import hashlib
import logging
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx

from epidrift.errors import InputError, RunError
from epidrift.feeds.files.archives import inflate
from epidrift.feeds.limits import check_size
from epidrift.feeds.settings import TableSettings, without_secrets

_FIRST_PAUSE = 0.5  # seconds; it doubles at each retry
_LONGEST_PAUSE = 300.0
_SLOWEST = 10_000  # bytes a second, below which a download counts as stalled
_REDIRECTS = 10


@dataclass
class _PassingError(Exception):
    """A failure that another try may cure."""

    cause: str
    retry_after: float = 0.0
    cut_short: bool = False


def download(url: str, settings: TableSettings, key: str, token: str | None, cache: Path | None) -> bytes:
    """The body at `url`. With a `cache` folder, an unchanged body is not sent again."""
    place = without_secrets(url)
    saved = cache / hashlib.sha256(url.encode()).hexdigest() if cache else None
    # httpx logs each URL in full, and a URL may hold a token.
    logging.getLogger("httpx").setLevel(logging.WARNING)
    for attempt in range(settings.retries + 1):
        try:
            return _get(url, settings, key, token, saved)
        except _PassingError as error:
            failure = error
        if failure.retry_after > _LONGEST_PAUSE:
            raise RunError(f"{place}: {failure.cause}, and asks for a wait of {failure.retry_after:.0f} s.")
        if attempt < settings.retries:
            time.sleep(max(failure.retry_after, _FIRST_PAUSE * 2**attempt))
    cause = f"{failure.cause} (tried {settings.retries + 1} times)."
    fix = "Nothing was changed. Try again later, or read a copy of the file with --mirror DIR."
    if failure.cut_short:
        raise InputError(place, cause, fix)
    raise RunError(f"{place}: {cause}\n{fix}")


def _get(url: str, settings: TableSettings, key: str, token: str | None, saved: Path | None) -> bytes:
    place = without_secrets(url)
    etag, known_body = _recall(saved)
    # No text of an httpx error is passed on, since it may quote the URL or a header.
    try:
        with httpx.Client(timeout=settings.timeout, headers={"User-Agent": "epidrift"}) as client:
            response = _follow(client, httpx.URL(url), settings, token, etag)
            if response.status_code == 304 and etag:
                return known_body
            _check_status(response, place, key)
            body = _read_body(response, place, settings.timeout)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise InputError(place, "this is not a valid URL.", f"Correct {key}.source.") from None
    except httpx.TimeoutException:
        raise _PassingError(f"the server did not answer within {settings.timeout:g} s") from None
    except httpx.HTTPError as error:
        reason = "its certificate is not trusted" if "CERTIFICATE" in str(error) else type(error).__name__
        raise _PassingError(f"the server could not be reached: {reason}") from None
    if saved and (etag := response.headers.get("ETag", "")) and etag.isascii():
        _remember(saved, etag, body)
    return body


def _follow(
    client: httpx.Client, url: httpx.URL, settings: TableSettings, token: str | None, etag: str
) -> httpx.Response:
    """Follow redirects, showing the token only to the server that the project names."""
    origin = (url.scheme, url.host, url.port)
    for _ in range(_REDIRECTS):
        headers = {"Accept-Encoding": "gzip"} | ({"If-None-Match": etag} if etag else {})
        if token and (url.scheme, url.host, url.port) == origin:
            if settings.token_parameter:
                url = url.copy_set_param(settings.token_parameter, token)
            else:
                bare = settings.token_header.lower() == "authorization" and " " not in token
                headers[settings.token_header] = f"Bearer {token}" if bare else token
        response = client.send(client.build_request("GET", url, headers=headers), stream=True)
        if response.next_request is None:
            return response
        response.close()
        url = response.next_request.url
    raise _PassingError("the server redirects without end")


def _check_status(response: httpx.Response, place: str, key: str) -> None:
    status = response.status_code
    cause = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status in (202, 408, 425, 429) or status >= 500:
        raise _PassingError(cause, _seconds(response.headers.get("Retry-After", "")))
    if status in (401, 403):
        raise InputError(place, f"{cause}.", f"Give a valid token through {key}.token_env or token_secret.")
    if status != 200:
        raise InputError(place, f"{cause}.", f"Check {key}.source, or read a copy with --mirror DIR.")


def _seconds(retry_after: str) -> float:
    """Retry-After is a number of seconds or a date."""
    with contextlib.suppress(ValueError):
        return max(0.0, float(retry_after))
    with contextlib.suppress(ValueError):
        return email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0.0


def _read_body(response: httpx.Response, place: str, timeout: float) -> bytes:
    if (length := response.headers.get("Content-Length", "")).isdecimal():
        check_size(int(length), place)
    chunks, size, began = [], 0, time.monotonic()
    try:
        for chunk in response.iter_raw():
            chunks.append(chunk)
            size += len(chunk)
            check_size(size, place)
            if time.monotonic() - began > 2 * timeout + size / _SLOWEST:
                raise _PassingError("the download stalled")
    except (httpx.RemoteProtocolError, httpx.ReadError):
        raise _PassingError(f"the download was cut short after {size:,} bytes", cut_short=True) from None
    # Inflated here and not by httpx, which neither limits the size nor notices a missing end.
    body = b"".join(chunks)
    return inflate(body, place) if "gzip" in response.headers.get("Content-Encoding", "") else body


def _recall(saved: Path | None) -> tuple[str, bytes]:
    """The cached ETag and body. A damaged cache counts as none."""
    if saved:
        with contextlib.suppress(OSError, ValueError):
            etag, digest, body = saved.read_bytes().split(b"\n", 2)
            if hashlib.sha256(body).hexdigest().encode() == digest:
                return etag.decode("ascii"), body
    return "", b""


def _remember(saved: Path, etag: str, body: bytes) -> None:
    with contextlib.suppress(OSError):  # the cache only saves time
        saved.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=saved.parent, delete=False) as file:
            file.writelines([f"{etag}\n{hashlib.sha256(body).hexdigest()}\n".encode(), body])
        os.replace(file.name, saved)
