"""A cluster of processes on loopback ports, and a steady load on it. Neither needs root."""

import json
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

from comparison import servers
from comparison.lab import Lab, Server, Words

from .hosts import Host
from .members import Member


@dataclass
class Node(Member):
    @property
    def directory(self) -> Path:
        return Path(str(self.command[self.command.index("--data-dir") + 1]))


class Cluster:
    """Clients use the gateway, a front-end with no cache that is never stopped."""

    def __init__(self, lab: Lab, replicas: int, roles: str = "backend") -> None:
        """It starts with one node for each replica. The gateway is a manager if they are not."""
        self.lab, self.roles = lab, roles
        self.addresses: set[str] = set()
        memcached, self.resp = self.new_address(), self.new_address()
        gateway = ["--memcached", memcached, "--resp", self.resp, "--cache-size", 0]
        founding = ["--bootstrap", "--replicas", replicas]
        if "manager" in roles:
            founder = self.serve(roles, *founding)
            self.nodes = [founder]
            self.gateway = self.serve("frontend", *gateway, "--join", founder.peer_address)
        else:
            self.nodes = []
            self.gateway = founder = self.serve("manager,frontend", *gateway, *founding)
        while len(self.nodes) < replicas:
            self.nodes.append(self.serve(roles, "--join", founder.peer_address))
        self.server = Server("Fawn", "memcached", [memcached], [self.gateway.process],
                             self.gateway.peer_address)
        lab.wait_for("Fawn to serve", lambda: servers.ask(memcached, "get absent", "END"))
        lab.wait_for("every node", lambda: servers.is_settled(self.status(), replicas + 1))

    def new_address(self) -> str:
        """Never that of a node that is down, and may come back."""
        while (address := servers.free_addresses(1)[0]) in self.addresses:
            pass
        self.addresses.add(address)
        return address

    def serve(self, roles: str, *flags: object) -> Node:
        address = self.new_address()
        node = Node(self.lab, Host("127.0.0.1"), address, "", [
            self.lab.fawn, "serve", "--roles", roles, "--data-dir", self.lab.new_directory(),
            "--listen", address, *flags])
        node.start()
        servers.announced(self.lab, node.process, "cluster")
        return node

    def ask(self, *words: object) -> dict[str, Any]:
        answer: dict[str, Any] = json.loads(self.lab.run(
            self.lab.fawn, "cluster", *words, "--json", "--cluster", self.gateway.peer_address))
        return answer

    def status(self) -> dict[str, Any]:
        return servers.cluster_status(self.lab, self.server)

    def is_healthy(self) -> bool:
        return bool(self.status()["health"] == "healthy")

    def live_bytes(self, node: Node) -> int:
        [count] = (each["live_bytes"] for each in self.status()["nodes"]
                   if each["address"] == node.peer_address)
        return int(count)

    def wait_for_quiet_disks(self) -> None:
        self.lab.wait_for_quiet_disk([node.process for node in self.nodes])

    def stop(self, node: Node, how: signal.Signals) -> None:
        """Returns once the status shows it, so that the next `healthy` is not an old one."""
        node.stop(how)
        self.lab.wait_for("the node to be missed", lambda: not self.is_healthy())

    def start(self, node: Node) -> None:
        node.start()
        self.ask("status", "--wait")

    def new_node(self) -> Node:
        """It waits to be added, or to replace another."""
        return self.serve(self.roles)

    def add(self, new: Node) -> None:
        self.ask("add", new.peer_address, "--wait")
        self.nodes.append(new)

    def replace(self, old: Node, new: Node) -> None:
        old.release()
        self.ask("replace", old.peer_address, new.peer_address, "--wait")
        self.nodes = [node for node in self.nodes if node is not old] + [new]

    def discard(self, node: Node) -> None:
        """Frees the disk of a node that has left."""
        node.stop(signal.SIGKILL)
        shutil.rmtree(node.directory)


class Load:
    """While open, one set to six gets at `rate`, in steps of a second. Every value is checked."""

    def __init__(self, cluster: Cluster, data: Words, rate: float) -> None:
        self.cluster = cluster
        self.flags = [*data, "--workload", "mix", "--rate", max(1, round(rate)),
                      "--connections", 64 if rate > 1000 else 8]
        self.steps: list[dict[str, Any]] = []
        self.is_over = threading.Event()
        self.pool = ThreadPoolExecutor(1)

    def __enter__(self) -> "Load":
        self.running = self.pool.submit(self.run)
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.is_over.set()
        self.pool.shutdown()
        if kind is None:
            self.running.result()

    def run(self) -> None:
        while not self.is_over.is_set() or not self.steps:
            self.steps.append(self.cluster.lab.bench(self.cluster.server, *self.flags, seconds=1,
                                                     warm_up=0.03, errors_allowed=True))

    def p99_us(self) -> float:
        return float(mean(step["latency_us"]["p99"] for step in self.steps))

    def total(self, figure: str) -> int:
        return sum(step[figure] for step in self.steps)


def light_rate(cluster: Cluster, data: Words) -> float:
    """30% of the peak rate of the same requests."""
    peak = cluster.lab.bench(cluster.server, *data, "--workload", "mix")["ops_per_second"]
    return 0.3 * float(peak)
