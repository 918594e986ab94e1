"""Round trips on a connection that redis-py has opened, secured and authenticated.

redis-py's own client checks each argument in Python and makes several system calls for each command. Every
one of those hands the interpreter lock to another thread. Here a round trip hands it over once.
"""

import ctypes
import socket
import ssl
import struct
import sys
from collections.abc import Sequence
from typing import Any

import hiredis
import redis
from redis.connection import DefaultParser

Command = tuple[bytes | str | int | float, ...]

_pack: Any = hiredis.pack_command

if sys.platform == "linux":
    # PyDLL keeps the interpreter lock. Passing it on for so short a call costs a busy server a tenth of its rate.
    _send = ctypes.PyDLL(None).send
    _send.argtypes = ctypes.c_int, ctypes.c_char_p, ctypes.c_size_t, ctypes.c_int
    _send.restype = ctypes.c_ssize_t
    _AT_ONCE = int(socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)


class Link:
    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._socket: socket.socket = connection._get_socket()
        self._reader = hiredis.Reader(
            protocolError=redis.ConnectionError, replyError=DefaultParser.parse_error
        )
        self._encrypted = isinstance(self._socket, ssl.SSLSocket)
        self._seconds = 0.0

    def exchange(self, commands: Sequence[Command], seconds: float) -> list[Any]:
        """A reply may be an exception. If the connection fails, it is closed."""
        request, replies = b"".join(map(_pack, commands)), []
        try:
            # A near deadline gives each call a slightly different wait, and setting one takes system calls.
            if not 0.9 * seconds <= self._seconds <= seconds:
                self._set_timeout(0.95 * seconds)
            self._send(request)
            for _ in commands:
                while (reply := self._reader.gets()) is False:
                    if not (received := self._socket.recv(65536)):
                        raise ConnectionResetError("the server closed the connection")
                    self._reader.feed(received)
                replies.append(reply)
        except BaseException as error:
            self.close()
            if isinstance(error, BlockingIOError | TimeoutError):
                raise redis.TimeoutError(f"no answer in {self._seconds:.2g} s") from None
            if isinstance(error, OSError):
                raise redis.ConnectionError(str(error)) from None
            raise
        return replies

    def close(self) -> None:
        self._connection.disconnect()

    def _send(self, request: bytes) -> None:
        sent = 0
        if sys.platform == "linux" and not self._encrypted:
            sent = max(0, _send(self._socket.fileno(), request, len(request), _AT_ONCE))
        if sent < len(request):  # This waits for room, or raises what went wrong.
            self._socket.sendall(memoryview(request)[sent:])

    def _set_timeout(self, seconds: float) -> None:
        self._seconds = seconds
        if self._encrypted:
            self._socket.settimeout(seconds)
            return
        # Python's own timeout polls before every send and receive; the kernel's costs nothing.
        self._socket.settimeout(None)
        interval = struct.pack("ll", int(seconds), int(seconds % 1 * 1e6))
        for option in (socket.SO_SNDTIMEO, socket.SO_RCVTIMEO):
            self._socket.setsockopt(socket.SOL_SOCKET, option, interval)
