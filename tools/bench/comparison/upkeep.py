"""The rows on counting, scanning, expiry and eviction."""

import random
import time
from collections import OrderedDict
from collections.abc import Sequence
from itertools import accumulate
from statistics import mean, median

from . import servers
from .files import bytes_on_disk
from .lab import Failure, Lab, Server
from .resp import Connection, Refusal
from .rows import Samples
from .table import Sample

# As `expiry_grace` in actors/node/node_directory.cpp.
CLOCK_MARGIN_SECONDS = 300
SESSION_SECONDS = 10
RECLAIM_SECONDS = 60
BATCH = 500
SCAN_COUNT = 100


def one_node(lab: Lab, *flags: object) -> tuple[Server, Connection]:
    fawn = servers.fawn_up(lab, 1, "--resp", servers.ANY_PORT, *flags)
    address = servers.announced(lab, fawn.processes[0], "resp")
    return fawn, lab.cleanup.enter_context(Connection(address))


def scan_microseconds(client: Connection) -> float:
    """The median call, from cursors all over the ring."""
    times = []
    for _ in range(100):
        cursor = b"%d" % random.randrange(1 << 52)
        began = time.perf_counter()
        client.must([[b"SCAN", cursor, b"COUNT", b"%d" % SCAN_COUNT]])
        times.append(time.perf_counter() - began)
    return 1e6 * median(times)


def dbsize_seconds(client: Connection, keys: int) -> float:
    began = time.perf_counter()
    counted = client.dbsize()
    if counted != keys:
        raise Failure(f"DBSIZE is {counted}, after {keys} keys were loaded")
    return time.perf_counter() - began


def keyspace(lab: Lab) -> Samples:
    """DBSIZE at 20 million keys, R=1, and one SCAN call there and at a fiftieth of them"""
    keys = lab.scaled(20_000_000)
    fawn, client = one_node(lab)
    lab.load(fawn, "--keys", keys // 50, "--value-size", 100)
    lab.wait_for_quiet_disk(fawn.processes)
    small = [scan_microseconds(client) for _ in lab.repeats()]
    lab.load(fawn, "--keys", keys, "--value-size", 100)
    yield Sample("seconds for DBSIZE, just after the load", dbsize_seconds(client, keys))
    lab.wait_for_quiet_disk(fawn.processes)
    for before in small:
        yield Sample("seconds for DBSIZE", dbsize_seconds(client, keys), most=1)
        yield Sample(f"us for a SCAN of {SCAN_COUNT} keys", scan_microseconds(client),
                     "with a fiftieth of the keys", before, most=2)


def expiry(lab: Lab) -> Samples:
    """400 MB of sessions of which 1 in 1,000 lasts, then no writes; waits 6 minutes; once"""
    sessions = lab.scaled(1_600_000)
    value = random.randbytes(250)
    fawn, client = one_node(lab)
    directory = servers.data_directory(fawn.processes[0])
    empty = bytes_on_disk(directory)
    lifetime = [b"EX", b"%d" % SESSION_SECONDS]
    for first in range(0, sessions, BATCH):
        client.must([[b"SET", b"session:%d" % number, value, *(lifetime if number % 1000 else [])]
                     for number in range(first, min(first + BATCH, sessions))])
    due = time.monotonic() + SESSION_SECONDS + CLOCK_MARGIN_SECONDS
    full = bytes_on_disk(directory)

    time.sleep(max(0, due - time.monotonic()))
    while (kept := (bytes_on_disk(directory) - empty) / (full - empty)) > 0.1:
        if time.monotonic() > due + 2 * RECLAIM_SECONDS:
            break
        time.sleep(0.5)
    seconds = time.monotonic() - due if kept <= 0.1 else float("inf")
    yield Sample("seconds after the margin for clocks, until 90% of their space is back", seconds,
                 most=RECLAIM_SECONDS)
    time.sleep(max(0, due + RECLAIM_SECONDS - time.monotonic()))
    yield Sample("MB on disk in the end", bytes_on_disk(directory) / 1e6, "when full", full / 1e6)
    lasting = [[b"GET", b"session:%d" % number] for number in range(0, sessions, 1000)]
    yield Sample("keys by DBSIZE", client.dbsize(), "long-lived", len(lasting), least=1, most=1)
    if client.must(lasting) != [value] * len(lasting):
        raise Failure("a long-lived key has been lost")


class CacheUser:
    """Gets keys, and sets those that are missing."""

    VALUE = random.randbytes(1000)
    ITEM_BYTES = 16 + len(VALUE)
    WIDTH = 100

    def __init__(self, client: Connection) -> None:
        self.client = client
        self.refused = 0

    def hit_percent(self, trace: Sequence[int]) -> float:
        hits = 0
        for first in range(0, len(trace), self.WIDTH):
            keys = [b"%016x" % number for number in trace[first:first + self.WIDTH]]
            [values] = self.client.must([[b"MGET", *keys]])
            assert isinstance(values, list)
            missing = [key for key, value in zip(keys, values) if value is None]
            if values.count(self.VALUE) != len(keys) - len(missing):
                raise Failure("a key has the wrong value")
            hits += len(keys) - len(missing)
            replies = self.client.pipeline([[b"SET", key, self.VALUE] for key in missing])
            self.refused += sum(isinstance(reply, Refusal) for reply in replies)
        return 100 * hits / len(trace)


def lru_hit_percents(traces: Sequence[Sequence[int]], capacity: int) -> list[float]:
    """Of one exact LRU cache, in each of the traces in turn."""
    cache: OrderedDict[int, None] = OrderedDict()
    percents = []
    for trace in traces:
        hits = 0
        for number in trace:
            if number in cache:
                hits += 1
                cache.move_to_end(number)
                continue
            cache[number] = None
            if len(cache) > capacity:
                cache.popitem(last=False)
        percents.append(100 * hits / len(trace))
    return percents


def eviction(lab: Lab) -> Samples:
    """--evict in 128 MiB, R=1: Zipfian reads of ten times that, where a miss sets its key"""
    flash_bytes = max(round(lab.settings.scale * (128 << 20)), 16 << 20)
    fitting = flash_bytes // CacheUser.ITEM_BYTES
    weights = list(accumulate(rank ** -0.99 for rank in range(1, 10 * fitting + 1)))
    draw = random.Random(1)
    # About a quarter of the reads miss, so the first trace fills the cache twice over.
    traces = [draw.choices(range(len(weights)), cum_weights=weights, k=length * fitting)
              for length in [8] + [2] * lab.settings.repeats]
    _, client = one_node(lab, "--evict", "--flash-size", flash_bytes)
    user = CacheUser(client)
    ours, held = zip(*((user.hit_percent(trace), client.dbsize()) for trace in traces))
    rivals = {"the bytes that Fawn holds": lru_hit_percents(traces, round(mean(held))),
              "all of --flash-size": lru_hit_percents(traces, fitting)}
    for repeat in range(1, len(traces)):
        for name, theirs in rivals.items():
            yield Sample("percent of reads that hit", ours[repeat], f"LRU in {name}",
                         theirs[repeat])
            yield Sample(f"points behind LRU in {name}", theirs[repeat] - ours[repeat], most=3)
        yield Sample("share of --flash-size that keys and values take", held[repeat] / fitting)
    yield Sample("sets refused", user.refused, most=0)


ALL = {"keyspace": keyspace, "expiry": expiry, "eviction": eviction}
