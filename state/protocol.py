"""Writing a command of many arguments in Redis's protocol. redis-py takes longer over it than Redis takes to run it."""

from typing import Any

import numpy as np
import redis
from redis.connection import Encoder, PythonRespSerializer

from processors.raw import Bytes, Ints, copy_bytes, in_place, joined, put_digits

_MANY = 32
_DOLLAR, _RETURN, _NEWLINE = b"$\r\n"
_ENCODER = Encoder("utf-8", "strict", False)


def with_quick_commands(client: redis.Redis) -> redis.Redis:
    """For a client that has not connected yet."""
    client.connection_pool.connection_kwargs["command_packer"] = _Packer(6000, _ENCODER.encode)
    return client


class _Packer(PythonRespSerializer):
    def pack(self, *arguments: Any) -> Any:
        """Quick for a command of one word, a key, and many arguments that are all bytes."""
        if len(arguments) < _MANY or " " in str(arguments[0]):
            return super().pack(*arguments)
        try:
            buffer, bounds = joined([*map(_ENCODER.encode, arguments[:2]), *arguments[2:]])
        except TypeError:
            return super().pack(*arguments)
        out = np.empty(len(buffer) + 16 * len(arguments), np.uint8)
        return [b"*%d\r\n" % len(arguments), out[: _write_arguments(buffer, bounds, out)].data]


@in_place
def _write_arguments(buffer: Bytes, bounds: Ints, out: Bytes) -> int:
    at = 0
    for number in range(len(bounds) - 1):
        length = bounds[number + 1] - bounds[number]
        out[at] = _DOLLAR
        at = put_digits(out, at + 1, length, 1)
        out[at], out[at + 1] = _RETURN, _NEWLINE
        at = copy_bytes(out, at + 2, buffer, bounds[number], length)
        out[at], out[at + 1] = _RETURN, _NEWLINE
        at += 2
    return at
