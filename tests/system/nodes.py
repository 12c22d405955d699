"""A cluster of `fawn serve` processes."""

import json
import sys
from pathlib import Path

from harness import FAWN, Fawn, Wire, run_fawn, scratch_directory, wait_until

sys.path.append(str(Path(__file__).resolve().parents[2] / "tools" / "bench"))
from cluster.hosts import Network  # noqa: E402


class Node:
    def __init__(self, cluster, name, flags):
        self.cluster, self.name, self.flags = cluster, name, flags
        self.program = cluster.program
        self.environment = ()  # Each as NAME=VALUE.
        self.directory = cluster.directory / name
        self.host = cluster.network.add_host()
        self.move()

    def move(self):
        """Gives it other addresses for its next start."""
        self.address = self.cluster.network.new_address(self.host)
        self.memcached = self.cluster.network.new_address(self.host)

    def start(self, *flags):
        self.fawn = Fawn(self.cluster.test.addCleanup, "serve", "--name", self.name,
                         "--data-dir", self.directory, "--listen", self.address,
                         "--memcached", self.memcached, "--insecure", *self.flags, *flags,
                         prefix=(*self.host.prefix, "env", *self.environment), program=self.program)
        return self

    def running(self):
        return self.fawn.process.poll() is None


class Cluster:
    """Starts as three healthy nodes: a, b and c. New nodes and commands run `program`."""

    def __init__(self, test, *founding_flags, program=FAWN):
        self.test, self.program = test, program
        self.network = test.enterContext(Network())
        self.directory = scratch_directory(test.addCleanup)
        self.nodes = []
        self.start_nodes(*founding_flags)

    def start_nodes(self, *founding_flags):
        first = self.new_node("a", "--bootstrap", *founding_flags)
        for name in "bc":
            self.new_node(name, "--join", first.address)
        self.wait_until_healthy("abc")

    def new_node(self, name, *flags):
        self.nodes.append(Node(self, name, flags).start())
        self.test.assertEqual(self.nodes[-1].fawn.cluster, self.nodes[-1].address)
        return self.nodes[-1]

    def run(self, *words):
        addresses = ",".join(node.address for node in self.nodes if node.running())
        return run_fawn("cluster", *words, "--cluster", addresses, program=self.program)

    def ask(self, *words):
        done = self.run(*words, "--json")
        self.test.assertEqual(done.returncode, 0, (done.stdout + done.stderr).decode())
        return json.loads(done.stdout)

    def wait_until(self, condition):
        try:
            wait_until(condition, "the cluster")
        except AssertionError:
            self.test.fail(self.diagnosis())

    def wait_until_healthy(self, names):
        def healthy():
            done = self.run("status", "--json")
            status = json.loads(done.stdout) if done.returncode == 0 else {"health": None}
            return (status["health"] == "healthy"
                    and [node["name"] for node in status["nodes"]] == list(names))
        self.wait_until(healthy)
        for node in self.nodes:
            if node.name in names:
                node.fawn.wait_until_serving()

    def diagnosis(self):
        views = (self.run(view) for view in ("status", "ring"))
        return "\n".join([*((done.stdout + done.stderr).decode() for done in views),
                          *(f"{node.name}:\n{node.fawn.output()[-3000:]}" for node in self.nodes)])


def fill(address, count):
    with Wire(address) as wire:
        requests = (b"set stock-%d 0 0 200\r\n%200d\r\n" % (n, n) for n in range(count))
        assert wire.ask(b"".join(requests)) == b"STORED\r\n" * count


def is_filled(address, count):
    with Wire(address) as wire:
        reply = wire.ask(b"get %s\r\n" % b" ".join(b"stock-%d" % n for n in range(count)))
    values = (b"VALUE stock-%d 0 200\r\n%200d\r\n" % (n, n) for n in range(count))
    return reply == b"".join(values) + b"END\r\n"


def stop_and_damage_a_late_key(fawn, data, count):
    """One of fill()'s, in the last quarter of the ring. Returns it, and the value that it had."""
    def is_late(number):
        done = run_fawn("cluster", "locate", f"stock-{number}", "--json", "--cluster", fawn.cluster)
        return json.loads(done.stdout)["position"] > "c"
    number = next(filter(is_late, range(count)))
    assert fawn.stop() == 0, fawn.output()
    for file in *data.glob("*.log"), *data.glob("*.run"):
        file.write_bytes(file.read_bytes().replace(b"%200d" % number, b"x" * 200))
    return b"stock-%d" % number, b"%200d" % number
