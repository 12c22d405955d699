"""Hosts on one machine, as network namespaces that nothing outside can reach."""

import ctypes
import socket
import subprocess
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

CLONE_NEWNET = 0x40000000
SUBNET = "10.99.0"


def run(*command: str, script: str) -> None:
    subprocess.run(command, input=script, text=True, check=True, capture_output=True)


@dataclass(frozen=True)
class Host:
    ip: str
    pid: int = 0  # of the process that keeps the namespace alive; 0 on loopback

    @property
    def prefix(self) -> list[str]:
        """Runs the command that follows on this host."""
        return ["nsenter", "--target", str(self.pid), "--net"] if self.pid else []

    def block(self, others: Iterable["Host"]) -> None:
        """Silently drops packets from and to `others`, in place of any blocked before."""
        ips = ", ".join(other.ip for other in others if other != self)
        rules = "".join(
            f"add chain ip cut {hook} {{ type filter hook {hook} priority 0; }}\n"
            f"add rule ip cut {hook} ip {side} {{ {ips} }} drop\n"
            for hook, side in (("input", "saddr"), ("output", "daddr")) if ips)
        run(*self.prefix, "nft", "-f", "-", script=f"add table ip cut\nflush table ip cut\n{rules}")

    def received_bytes(self) -> int:
        devices = Path(f"/proc/{self.pid}/net/dev").read_text()
        return int(devices.split("eth0:")[1].split()[0])


class Network(ExitStack):
    """While open, this thread and what it starts are in a new namespace, bridged to the hosts.

    Without the privilege, `isolated` is false and every host is the loopback address.
    """

    def __init__(self) -> None:
        super().__init__()
        self.hosts = 0
        self.ports: set[int] = set()
        libc = ctypes.CDLL(None)
        home = self.enter_context(open("/proc/thread-self/ns/net", "rb"))
        self.isolated = libc.unshare(CLONE_NEWNET) == 0
        if self.isolated:
            self.callback(libc.setns, home.fileno(), CLONE_NEWNET)
            run("ip", "-batch", "-", script="link set lo up")
            try:
                run("ip", "-batch", "-", script=f"link add hub up type bridge\n"
                                                f"address add {SUBNET}.254/24 dev hub")
                self.add_host().block([Host(f"{SUBNET}.253")])
            except (subprocess.CalledProcessError, OSError):
                self.isolated = False  # The kernel lacks bridges, veth or nftables.

    def add_host(self) -> Host:
        if not self.isolated:
            return Host("127.0.0.1")
        self.hosts += 1
        # It ends when its input does, so nothing is left behind even if this process is killed.
        keeper = self.enter_context(subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec cat"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert keeper.stdout
        keeper.stdout.readline()
        host = Host(f"{SUBNET}.{self.hosts}", keeper.pid)
        run("ip", "-batch", "-", script=f"link add port{self.hosts} up master hub type veth "
                                        f"peer name eth0 netns {keeper.pid}")
        run(*host.prefix, "ip", "-batch", "-",
            script=f"link set lo up\nlink set eth0 up\naddress add {host.ip}/24 dev eth0")
        return host

    def new_address(self, host: Host) -> str:
        """With a port that is free, and that this network has not given out before."""
        while True:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
            if port not in self.ports:
                self.ports.add(port)
                return f"{host.ip}:{port}"
