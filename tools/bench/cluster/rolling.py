"""The longest request while each of three nodes is stopped and started again."""

import signal
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from comparison import servers
from comparison.lab import Lab, Server
from comparison.table import Sample

from .hosts import Host
from .members import Member

DATA = ("--keys", 100_000, "--value-size", 100)


def server_of(members: list[Member]) -> Server:
    return Server("Fawn", "memcached", [member.client_address for member in members],
                  [member.process for member in members], members[0].peer_address)


def wait_until_healthy(lab: Lab, members: list[Member]) -> None:
    server = server_of(members)
    lab.wait_for("three replicas",
                 lambda: servers.is_settled(servers.cluster_status(lab, server), 3))


def three_nodes(lab: Lab) -> list[Member]:
    addresses = servers.free_addresses(6)
    members = []
    for peer, client in zip(addresses[:3], addresses[3:]):
        entry = ["--bootstrap"] if peer == addresses[0] else ["--join", addresses[0]]
        members.append(Member(lab, Host("127.0.0.1"), peer, client, [
            lab.fawn, "serve", "--data-dir", lab.new_directory(), "--listen", peer,
            "--memcached", client, *entry]))
        members[-1].start()
        servers.announced(lab, members[-1].process, "cluster")
    wait_until_healthy(lab, members)
    return members


def restart(lab: Lab, member: Member, others: list[Member]) -> None:
    time.sleep(0.5)  # The load has begun by then.
    member.stop(signal.SIGTERM)
    member.start()
    servers.announced(lab, member.process, "cluster")
    wait_until_healthy(lab, others)


def rolling_restart(lab: Lab) -> Iterator[Sample]:
    """the longest request through the other two nodes, at 30% of the peak rate"""
    members = three_nodes(lab)
    lab.load(server_of(members), *DATA)
    peak = lab.bench(server_of(members), *DATA, "--workload", "mix")["ops_per_second"]
    flags = (*DATA, "--workload", "mix", "--rate", round(0.3 * peak))
    for _ in lab.repeats():
        quiet = lab.bench(server_of(members), *flags)
        trials = []
        for member in members:
            others = [other for other in members if other is not member]
            with ThreadPoolExecutor(1) as pool:
                acting = pool.submit(restart, lab, member, others)
                while not acting.done():
                    trials.append(lab.bench(server_of(others), *flags, warm_up=0.01,
                                            errors_allowed=True))
                acting.result()
        yield Sample("longest request, ms",
                     max(trial["latency_us"]["max"] for trial in trials) / 1000, most=50)
        yield Sample("the same with no restart", quiet["latency_us"]["max"] / 1000)
        yield Sample("client errors", sum(trial["errors"] for trial in trials), most=0)
