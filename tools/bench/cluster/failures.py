"""How long writes stop when a node fails."""

import signal
import time
from collections.abc import Callable, Iterator

from comparison.lab import Failure, Lab
from comparison.table import Sample

from .hosts import Network
from .members import Etcd, Fawn, Group, Member

# Enough to meet every front-end and every place in a chain.
KEYS = [f"probe-{number}" for number in range(24)]
ATTEMPT_SECONDS = 0.05


def seconds_to_write(group: Group, failed: Member, since: float) -> float:
    """Until every key has been written through a survivor, by a client that retries eagerly."""
    survivors = [member for member in group.members if member is not failed]
    for number, key in enumerate(KEYS):
        while not group.try_write(survivors[number % 2], key, ATTEMPT_SECONDS):
            if time.monotonic() - since > 60:
                raise Failure(f"{type(group).__name__} took no write for a minute")
            time.sleep(0.005)
    return time.monotonic() - since


def outage_by_kill(group: Group, member: Member) -> float:
    since = time.monotonic()
    member.stop(signal.SIGKILL)
    seconds = seconds_to_write(group, member, since)
    member.start()
    return seconds


def outage_by_partition(group: Group, member: Member) -> float:
    member.host.block(other.host for other in group.members)
    seconds = seconds_to_write(group, member, time.monotonic())
    member.host.block([])
    return seconds


def worst_outage(lab: Lab, kind: type[Group], outage: Callable[[Group, Member], float]) -> float:
    """Each member fails in turn, so the leader does at least once."""
    with Lab(lab.settings) as own_lab:
        group = kind(own_lab, own_lab.cleanup.enter_context(Network()))
        seconds = []
        for member in group.members:
            # Timers and connections are then as they are in a cluster that has been up a while.
            time.sleep(1)
            seconds.append(outage(group, member))
            group.wait_until_healthy()
        return max(seconds)


def race(lab: Lab, outage: Callable[[Group, Member], float], most: float) -> Iterator[Sample]:
    for _ in lab.repeats():
        ours, theirs = (worst_outage(lab, kind, outage) for kind in (Fawn, Etcd))
        yield Sample("seconds until writes resume, worst node", ours, most=most)
        yield Sample("the same", ours, "etcd", theirs, most=1)


def kill(lab: Lab) -> Iterator[Sample]:
    """writes after SIGKILL of each of three nodes"""
    return race(lab, outage_by_kill, 1)


def partition(lab: Lab) -> Iterator[Sample]:
    """writes after each of three nodes is cut off without a word"""
    return race(lab, outage_by_partition, 3)
