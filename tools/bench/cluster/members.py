"""Fawn and etcd, with each member on a host of its own and every setting at its default."""

import base64
import json
import os
import signal
import socket
from dataclasses import dataclass, field
from typing import Any
from urllib.request import ProxyHandler, build_opener

from comparison.lab import Failure, Lab, Process

from .hosts import Host, Network


@dataclass
class Member:
    lab: Lab
    host: Host
    peer_address: str
    client_address: str
    command: list[object] = field(default_factory=list)
    process: Process = field(init=False)

    def start(self) -> None:
        self.process = self.lab.start(*self.host.prefix, *self.command)

    def release(self) -> None:
        """Tells the lab that this process is meant to end."""
        self.lab.started[:] = [entry for entry in self.lab.started
                               if entry[0].pid != self.process.pid]

    def stop(self, how: signal.Signals) -> None:
        self.release()
        os.kill(self.process.pid, how)
        os.waitid(os.P_PID, self.process.pid, os.WEXITED | os.WNOWAIT)


class Group:
    def __init__(self, lab: Lab, network: Network) -> None:
        if not network.isolated:
            raise Failure("this needs network namespaces, bridges and nftables; run it as root")
        self.lab, self.network = lab, network
        self.members = [self.new_member() for _ in range(3)]

    def new_member(self) -> Member:
        host = self.network.add_host()
        return Member(self.lab, host, self.network.new_address(host),
                      self.network.new_address(host))

    def write(self, member: Member, key: str, timeout: float) -> bool:
        """On a new connection. May raise OSError."""
        raise NotImplementedError

    def try_write(self, member: Member, key: str, timeout: float) -> bool:
        try:
            return self.write(member, key, timeout)
        except OSError:
            return False

    def wait_until_healthy(self) -> None:
        for member in self.members:
            self.lab.wait_for("writes", lambda: self.try_write(member, "ready", 1))


class Fawn(Group):
    def __init__(self, lab: Lab, network: Network) -> None:
        super().__init__(lab, network)
        first = self.members[0]
        for member in self.members:
            entry = ["--bootstrap"] if member is first else ["--join", first.peer_address]
            self.serve(member, "--memcached", member.client_address, *entry)
        self.wait_until_healthy()

    def serve(self, member: Member, *flags: object) -> None:
        member.command = [self.lab.fawn, "serve", "--data-dir", self.lab.new_directory(),
                          "--listen", member.peer_address, "--insecure", *flags]
        member.start()
        self.lab.wait_for("a node", lambda: "cluster " in member.process.log.read_text())

    def ask(self, *words: object) -> dict[str, Any]:
        nodes = ",".join(member.peer_address for member in self.members)
        answer: dict[str, Any] = json.loads(
            self.lab.run(self.lab.fawn, "cluster", *words, "--json", "--cluster", nodes))
        return answer

    def write(self, member: Member, key: str, timeout: float) -> bool:
        host, port = member.client_address.split(":")
        with socket.create_connection((host, int(port)), timeout) as connection:
            connection.sendall(f"set {key} 0 0 1\r\nx\r\n".encode())
            return connection.recv(100) == b"STORED\r\n"

    def wait_until_healthy(self) -> None:
        super().wait_until_healthy()
        self.ask("status", "--wait")


class Etcd(Group):
    def __init__(self, lab: Lab, network: Network) -> None:
        super().__init__(lab, network)
        self.opener = build_opener(ProxyHandler({}))
        everyone = ",".join(f"{each.host.ip}=http://{each.peer_address}" for each in self.members)
        for member in self.members:
            member.command = ["etcd", "--name", member.host.ip, "--data-dir", lab.new_directory(),
                              "--initial-cluster", everyone]
            for flag in "--listen-peer-urls", "--initial-advertise-peer-urls":
                member.command += [flag, f"http://{member.peer_address}"]
            for flag in "--listen-client-urls", "--advertise-client-urls":
                member.command += [flag, f"http://{member.client_address}"]
            member.start()
        self.wait_until_healthy()

    def write(self, member: Member, key: str, timeout: float) -> bool:
        body = json.dumps({"key": base64.b64encode(key.encode()).decode(), "value": "eA=="})
        with self.opener.open(f"http://{member.client_address}/v3/kv/put", body.encode(),
                              timeout) as reply:
            return "header" in json.load(reply)
