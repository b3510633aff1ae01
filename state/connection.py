"""Connecting to a user's Redis."""

from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from processors.errors import StagewireError


def connect(url: str) -> redis.Redis:
    """A client that fails promptly and never retries by itself."""
    try:
        return redis.Redis.from_url(url, socket_connect_timeout=3, socket_timeout=20, retry=Retry(NoBackoff(), 0))
    except ValueError as error:
        raise StagewireError("the Redis address is not a URL; write it as redis://HOST:PORT") from error


def redis_address(url: str) -> str:
    """The URL's host and port, without its password."""
    parts = urlsplit(url)
    return parts.netloc.rpartition("@")[2] or parts.path
