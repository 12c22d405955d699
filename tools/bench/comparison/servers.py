"""Fawn and its peers, each on loopback ports that were free."""

import json
import os
import re
import shutil
import socket
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, build_opener

from .lab import Failure, Lab, Process, Server, Words

ANY_PORT = "127.0.0.1:0"


def free_addresses(count: int) -> list[str]:
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    for probe in probes:
        probe.close()
    return addresses


def port_of(address: str) -> int:
    return int(address.rsplit(":", 1)[1])


def ask(address: str, request: str, last: str) -> list[str]:
    """The lines of a reply up to `last`; none if the server is not ready."""
    try:
        with socket.create_connection(("127.0.0.1", port_of(address)), 30) as connection:
            connection.sendall(request.encode() + b"\r\n")
            lines = []
            for line in connection.makefile(newline="\r\n"):
                lines.append(line.strip())
                if lines[-1] == last or "ERR" in line:
                    break
            return lines if lines[-1:] == [last] else []
    except OSError:
        return []


def statistics(server: Server) -> dict[str, int]:
    words = (line.split() for line in ask(server.addresses[0], "stats", "END")[:-1])
    return {word[1]: int(word[2]) for word in words if word[2].isdigit()}


def announced(lab: Lab, process: Process, name: str) -> str:
    pattern = re.compile(rf"^\s*{name}\b.*?(\S+:\d+)\b.*\n", re.MULTILINE | re.IGNORECASE)
    return lab.wait_for(f"the {name} address", lambda: pattern.search(process.log.read_text()))[1]


def start_fawn(lab: Lab, command: str, *flags: object) -> Process:
    return lab.start(lab.fawn, command, "--data-dir", lab.new_directory() / "fawn",
                     "--listen", ANY_PORT, *flags)


def data_directory(process: Process) -> Path:
    words = Path(f"/proc/{process.pid}/cmdline").read_text().split("\0")
    return Path(words[words.index("--data-dir") + 1])


def serving(lab: Lab, processes: list[Process], front_ends: list[Process]) -> Server:
    addresses = [announced(lab, process, "memcached") for process in front_ends]
    request = "get " + " ".join(f"absent-{number}" for number in range(200))
    for address in addresses:
        lab.wait_for("Fawn to serve", lambda: ask(address, request, "END"))
    return Server("Fawn", "memcached", addresses, processes,
                  announced(lab, processes[0], "cluster"))


def cluster_status(lab: Lab, server: Server) -> dict[str, Any]:
    status: dict[str, Any] = json.loads(
        lab.run(lab.fawn, "cluster", "status", "--cluster", server.cluster, "--json",
                accepted=(0, 1)))
    return status


def fawn_up(lab: Lab, replicas: int, *flags: object) -> Server:
    process = start_fawn(lab, "up", "--memcached", ANY_PORT, "--backends", replicas,
                         "--replicas", replicas, *flags)
    return serving(lab, [process], [process])


def fawn_for_resp(lab: Lab, *flags: object) -> Server:
    """One process with one replica, as a single Redis is."""
    server = fawn_up(lab, 1, "--resp", ANY_PORT, *flags)
    return replace(server, protocol="resp", addresses=[announced(lab, server.processes[0], "resp")])


def fawn_processes(lab: Lab, roles: list[str], *flags: object) -> Server:
    """One process for each set of roles, with three replicas."""
    processes: list[Process] = []
    front_ends = []
    for role in roles:
        entry = ["--join", announced(lab, processes[0], "cluster")] if processes else [
            "--bootstrap"]
        listens = ["--memcached", ANY_PORT] if "frontend" in role else []
        processes.append(start_fawn(lab, "serve", "--roles", role, *entry, *listens, *flags))
        front_ends += processes[-1:] if listens else []
    server = serving(lab, processes, front_ends)
    lab.wait_for("three replicas", lambda: is_settled(cluster_status(lab, server), len(roles)))
    return server


def is_settled(status: dict[str, Any], nodes: int) -> bool:
    return len(status["nodes"]) == nodes and status["health"] == "healthy"


def memcached(lab: Lab, *flags: object, name: str = "memcached") -> Server:
    """With one worker thread for each of the servers' cores, and room for every row's keys."""
    [address] = free_addresses(1)
    process = lab.start("memcached", "-l", "127.0.0.1", "-p", port_of(address), "-m", 16384,
                        "-c", 1024, "-t", len(lab.settings.server_cpus),
                        *(["-u", "root"] if os.geteuid() == 0 else []), *flags)
    lab.wait_for("memcached to serve", lambda: ask(address, "mn", "MN"))
    return Server(name, "memcached", [address], [process])


def resp_server(lab: Lab, name: str, program: object, *flags: object) -> Server:
    [address] = free_addresses(1)
    process = lab.start(program, "--bind", "127.0.0.1", "--port", port_of(address),
                        "--dir", lab.new_directory(), *flags)
    lab.wait_for(f"{name} to serve", lambda: ask(address, "PING", "+PONG"))
    return Server(name, "resp", [address], [process])


def redis(lab: Lab, *flags: object) -> Server:
    return resp_server(lab, "Redis", "redis-server", "--save", "", *flags)


def from_conda(lab: Lab, program: str) -> str:
    peers = lab.settings.build / "peers"
    found = shutil.which(program, path=peers / "bin") or shutil.which(program)
    if not found:
        raise Failure(f"{program} is missing; run: micromamba create -y -p "
                      f"{peers} -c conda-forge valkey-server kvrocks")
    return found


def valkey(lab: Lab) -> Server:
    """Its I/O threads spin, so its manual asks for them only where a core is left over."""
    threads = max(1, len(lab.settings.server_cpus) - 1)
    return resp_server(lab, "Valkey", from_conda(lab, "valkey-server"), "--save", "",
                       "--appendonly", "yes", "--appendfsync", "always", "--io-threads", threads)


def kvrocks(lab: Lab, cache_bytes: int) -> Server:
    """With the cache that its manual gives for many threads, and blocks that suit small values."""
    return resp_server(lab, "Kvrocks", from_conda(lab, "kvrocks"), "--workers", 32,
                       "--rocksdb.write_options.sync", "yes", "--rocksdb.compression", "no",
                       "--rocksdb.block_size", 4096, "--rocksdb.block_cache_type", "hcc",
                       "--rocksdb.block_cache_size", max(1, cache_bytes >> 20))


def give_best_workers(lab: Lab, server: Server, flags: Words) -> None:
    """A worker of Kvrocks waits for each sync. So writes gain from many, and reads from few."""
    def give(workers: int) -> None:
        if not ask(server.addresses[0], f"CONFIG SET workers {workers}", "+OK"):
            raise Failure(f"{server.name} did not take {workers} workers")

    def rate(workers: int) -> float:
        give(workers)
        return float(lab.bench(server, *flags)["ops_per_second"])

    give(max((2, 8, 32), key=rate))
    lab.wait_for_quiet_disk(server.processes)


def etcd_is_healthy(address: str) -> bool:
    try:
        with build_opener(ProxyHandler({})).open(f"http://{address}/health", timeout=5) as reply:
            return bool(json.load(reply)["health"] == "true")
    except OSError:
        return False


def etcd(lab: Lab) -> Server:
    """Three members with their default settings."""
    addresses = free_addresses(6)
    clients, peers = addresses[:3], addresses[3:]
    members = ",".join(f"member{index}=http://{peer}" for index, peer in enumerate(peers))
    processes = [
        lab.start("etcd", "--name", f"member{index}", "--data-dir", lab.new_directory(),
                  "--listen-client-urls", f"http://{client}",
                  "--advertise-client-urls", f"http://{client}",
                  "--listen-peer-urls", f"http://{peer}",
                  "--initial-advertise-peer-urls", f"http://{peer}", "--initial-cluster", members)
        for index, (client, peer) in enumerate(zip(clients, peers))]
    lab.wait_for("etcd to serve", lambda: all(map(etcd_is_healthy, clients)))
    return Server("etcd", "etcd", clients, processes)
