"""Keys whose every write has a new value, so that an old value shows as well as a lost one."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

from comparison.lab import Failure
from comparison.resp import Command, Connection, Refusal, Reply

BATCH = 32
PAUSE_SECONDS = 0.01
DELETED_SHARE = 0.1


class Journal:
    """While open, one client sets and deletes the keys, and reads each just before it does."""

    def __init__(self, client: Connection, keys: int) -> None:
        self.client = client
        self.keys = [b"journal:%d" % number for number in range(keys)]
        self.acknowledged: dict[bytes, bytes | None] = dict.fromkeys(self.keys)
        # A write that got an error may take effect at any later time.
        self.doubtful: dict[bytes, list[bytes | None]] = {}
        self.writes = 0
        self.errors = 0
        self.is_over = threading.Event()
        self.pool = ThreadPoolExecutor(1)

    def __enter__(self) -> "Journal":
        self.running = self.pool.submit(self.run)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.is_over.set()
        self.pool.shutdown()
        if kind is None:
            self.running.result()

    def batches(self) -> list[list[bytes]]:
        return [self.keys[first:first + 500] for first in range(0, len(self.keys), 500)]

    def fill(self) -> None:
        for keys in self.batches():
            self.write(keys)

    def run(self) -> None:
        while not self.is_over.wait(PAUSE_SECONDS):
            keys = random.sample(self.keys, BATCH)
            for key, reply in zip(keys, self.client.pipeline([[b"GET", key] for key in keys])):
                if isinstance(reply, Refusal):
                    self.errors += 1
                else:
                    self.check(key, reply)
            self.write(keys)

    def write(self, keys: list[bytes]) -> None:
        values = [None if random.random() < DELETED_SHARE else b"write %d" % (self.writes + number)
                  for number in range(len(keys))]
        self.writes += len(keys)
        commands: list[Command] = [[b"DEL", key] if value is None else [b"SET", key, value]
                                   for key, value in zip(keys, values)]
        for key, value, reply in zip(keys, values, self.client.pipeline(commands)):
            if isinstance(reply, Refusal):
                self.errors += 1
                self.doubtful.setdefault(key, []).append(value)
            else:
                self.acknowledged[key] = value

    def check(self, key: bytes, found: Reply) -> None:
        if found != self.acknowledged[key] and found not in self.doubtful.get(key, []):
            raise Failure(f"{key.decode()} reads as {found!r}, but its last acknowledged write was "
                          f"{self.acknowledged[key]!r}")

    def check_all(self) -> int:
        """Returns how many of the keys exist."""
        present = 0
        for keys in self.batches():
            for key, found in zip(keys, self.client.must([[b"GET", key] for key in keys])):
                self.check(key, found)
                present += found is not None
        return present
