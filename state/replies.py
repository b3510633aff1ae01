"""Reading a reply of many values straight into one buffer. redis-py would make an object of each."""

from collections.abc import Sequence
from socket import socket
from typing import cast

import numpy as np
import redis

from processors.loops import in_place
from processors.raw import Bytes, Ints, Packed, copy_bytes
from state.protocol import in_turn, is_quick

_DOLLAR, _NULL, _ARRAY, _RETURN, _ZERO, _NINE = b"$_*\r09"
_USUAL_VALUE_BYTES = 768
_NOT_A_VALUE = -1


def read_hash(client: redis.Redis, key: str, first: bytes, fields: Sequence[bytes]) -> tuple[bytes, Sequence[bytes]]:
    """One field and then many, at one instant. A field that does not exist is empty."""
    command = "HMGET", key, first, *in_turn(client, fields)
    if is_quick(client, fields) and (values := _ask(client.connection_pool, command, len(fields) + 1)):
        return values[0], Packed(values.buffer[values.bounds[1] :], values.bounds[1:] - values.bounds[1])
    head, *rest = (value or b"" for value in client.execute_command(*command))
    return head, rest


def _ask(pool: redis.ConnectionPool, command: tuple[object, ...], count: int) -> Packed | None:
    """Nothing, where the reply is an error or is cut short. Asked again, redis-py will say what is wrong."""
    connection, values = pool.get_connection(), None
    try:
        connection.send_command(*command)
        values = _receive(cast(socket, connection._sock), count)
    except TimeoutError as error:
        raise redis.TimeoutError("Timeout reading from socket") from error
    except OSError:
        pass
    finally:
        if values is None:
            connection.disconnect()
        pool.release(connection)
    return values


def _receive(source: socket, count: int) -> Packed | None:
    buffer, bounds = np.empty(count * _USUAL_VALUE_BYTES, np.uint8), np.zeros(count + 1, np.int64)
    filled, at, done = 0, len(b"*%d\r\n" % count), 0
    while done < count:
        if filled == len(buffer):
            buffer = np.concatenate([buffer, np.empty_like(buffer)])
        received = source.recv_into(buffer[filled:].data)
        if not received or (not filled and buffer[0] != _ARRAY):
            return None
        filled += received
        at, done = _close_up(buffer, at, filled, bounds, done)
        if at == _NOT_A_VALUE:
            return None
    return Packed(buffer, bounds)


@in_place
def _close_up(buffer: Bytes, at: int, filled: int, bounds: Ints, done: int) -> tuple[int, int]:
    """Move the values that have arrived whole to the front, without their frames. Returns where to go on."""
    while done < len(bounds) - 1 and at < filled:
        if buffer[at] != _DOLLAR and buffer[at] != _NULL:
            return _NOT_A_VALUE, done
        place, length, absent = at + 1, 0, buffer[at] == _NULL
        while place < filled and buffer[place] != _RETURN:
            absent |= not _ZERO <= buffer[place] <= _NINE  # RESP2 gives -1 for a length
            length, place = (length * 10 + buffer[place] - _ZERO) & 0xFFFF_FFFF, place + 1
        end = place + 2 if absent else place + length + 4
        if end > filled:
            break
        bounds[done + 1] = copy_bytes(buffer, bounds[done], buffer, place + 2, 0 if absent else length)
        at, done = end, done + 1
    return at, done
