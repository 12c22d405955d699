"""A small Redis client, for the rows whose requests `fawn bench` cannot make."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass

from .lab import Failure
from .servers import port_of


@dataclass(frozen=True)
class Refusal:
    text: str


Reply = bytes | int | Refusal | list["Reply"] | None
Command = Sequence[bytes]


class Connection:
    def __init__(self, address: str) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port_of(address)), 900)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def pipeline(self, commands: Sequence[Command]) -> list[Reply]:
        """Sends all before it reads, so either the commands or their replies must be short."""
        parts = []
        for words in commands:
            parts.append(b"*%d\r\n" % len(words))
            parts += [b"$%d\r\n%b\r\n" % (len(word), word) for word in words]
        self.socket.sendall(b"".join(parts))
        return [self.read() for _ in commands]

    def must(self, commands: Sequence[Command]) -> list[Reply]:
        replies = self.pipeline(commands)
        for words, reply in zip(commands, replies):
            if isinstance(reply, Refusal):
                raise Failure(f"{words[0].decode()} was refused: {reply.text}")
        return replies

    def dbsize(self) -> int:
        [keys] = self.must([[b"DBSIZE"]])
        assert isinstance(keys, int)
        return keys

    def read(self) -> Reply:
        line = self.input.readline()
        kind, rest = line[:1], line[1:-2]
        if kind == b"$":
            return None if rest == b"-1" else self.input.read(int(rest) + 2)[:-2]
        if kind == b"+":
            return rest
        if kind == b":":
            return int(rest)
        if kind == b"*":
            return [self.read() for _ in range(int(rest))]
        if kind == b"-":
            return Refusal(rest.decode(errors="replace"))
        raise Failure(f"unexpected reply {line!r}" if line else "the server closed the connection")
