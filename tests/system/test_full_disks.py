"""Real processes on small file systems. Reads and deletes must always work."""

import json
import os
import subprocess
import threading
import unittest
import urllib.request
from concurrent.futures import ThreadPoolExecutor

from harness import LONG_REQUEST_TIMEOUT, PATIENCE, SLOWDOWN, Wire, answers, scratch_directory
from nodes import Cluster, Node, fill, is_filled

KEYS = 200
LARGE = 500_000
HEARTBEAT = ("--heartbeat", "1s") if SLOWDOWN > 1 else ()


def small_disk(test, path, size="64m"):
    path.mkdir()
    mount = subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", path],
                           capture_output=True, text=True)
    if mount.returncode != 0:
        test.skipTest(f"cannot mount a small file system: {mount.stderr.strip()}")
    test.addCleanup(subprocess.run, ["umount", "--lazy", path], check=True)
    return path


def set_large(wire, key):
    return wire.ask(b"set %s 0 0 %d\r\n%s\r\n" % (key, LARGE, os.urandom(LARGE)))


class SmallDisks(Cluster):
    """`disks` names the disk of each node, and gives the sizes."""

    def __init__(self, test, disks, sizes, *flags):
        self.disks, self.sizes, self.flags = disks, sizes, flags
        super().__init__(test)

    def start_nodes(self):
        self.paths = {disk: small_disk(self.test, self.directory / f"disk-{disk}", size)
                      for disk, size in self.sizes.items()}
        for name, disk in self.disks.items():
            entry = (("--join", self.nodes[0].address) if self.nodes
                     else ("--bootstrap", "--replicas", len(self.disks), *HEARTBEAT))
            # Large writes that compete for the last room are sent many times, which a build with
            # sanitizers does not manage in the usual time.
            node = Node(self, name, (*entry, *LONG_REQUEST_TIMEOUT, *self.flags))
            node.resp, node.http = (self.network.new_address(node.host) for _ in range(2))
            node.flags += ("--resp", node.resp, "--http", node.http)
            node.directory = self.paths[disk] / name
            self.nodes.append(node.start())
            self.test.assertEqual(node.fawn.cluster, node.address)
        self.wait_until_healthy(self.disks)
        self.front = self.nodes[0].memcached
        fill(self.front, KEYS)

    def status(self):
        done = self.run("status", "--json")
        return json.loads(done.stdout) if done.returncode == 0 else {"health": None, "nodes": []}

    def fill_up(self, writers):
        """Returns the keys that it has stored."""
        def write(writer):
            with Wire(self.front) as wire:
                for number in range(1000):
                    reply = set_large(wire, b"large-%d-%d" % (writer, number))
                    if b"out of disk space" in reply:
                        self.test.assertRegex(reply, rb"^SERVER_ERROR out of disk space on [abc]:")
                        return [b"large-%d-%d" % (writer, each) for each in range(number)]
                    self.test.assertEqual(reply, b"STORED\r\n")
            return self.test.fail("the disk never filled")
        with ThreadPoolExecutor(writers) as pool:
            return sum(pool.map(write, range(writers)), [])

    def delete(self, keys):
        with Wire(self.front) as wire:
            self.test.assertEqual(wire.ask(b"".join(b"delete %s\r\n" % key for key in keys)),
                                  b"DELETED\r\n" * len(keys), self.diagnosis())

    def expect_it_to_heal(self):
        self.wait_until_healthy(self.disks)
        with Wire(self.front) as wire:
            self.wait_until(lambda: set_large(wire, b"again") == b"STORED\r\n")
        self.test.assertTrue(is_filled(self.front, KEYS))
        self.test.assertTrue(self.ask("verify")["sound"])


def three_disks(test):
    return SmallDisks(test, {name: name for name in "abc"}, dict.fromkeys("abc", "64m"))


def fetch(node, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{node.http}{path}", timeout=PATIENCE) as response:
        return response.read().decode()


class Hog(threading.Thread):
    """Another program, which takes every free block until its test ends or it is stopped."""

    def __init__(self, test, path):
        super().__init__()
        self.path, self.stopping, self.has_filled = path, threading.Event(), threading.Event()
        test.addCleanup(self.stop)
        self.start()
        test.assertTrue(self.has_filled.wait(PATIENCE))

    def run(self):
        with open(self.path, "wb", buffering=0) as file:
            while not self.stopping.wait(0.01):
                try:
                    while file.write(bytes(1 << 20)):
                        pass
                except OSError:
                    self.has_filled.set()
        self.path.unlink()

    def stop(self):
        self.stopping.set()
        self.join()


class FullDisks(unittest.TestCase):
    def test_many_writers_get_a_named_error_and_deletes_make_room(self):
        cluster = three_disks(self)
        keys = cluster.fill_up(writers=64)
        self.assertGreater(len(keys) * LARGE, 24 << 20)
        cluster.wait_until(lambda: cluster.status()["health"] == "degraded")
        self.assertIn("is out of disk space", cluster.run("status").stdout.decode())
        cluster.wait_until(lambda: any(
            'fawn_cluster_health{health="degraded"} 1' in fetch(node, "/metrics")
            for node in cluster.nodes))
        self.assertRegex("".join(fetch(node, "/metrics") for node in cluster.nodes),
                         r"fawn_store_full\{.*\} 1")
        for node in cluster.nodes:
            fetch(node, "/readyz")
        with Wire(cluster.nodes[0].resp) as wire:
            wire.send(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1000000\r\n%s\r\n" % bytes(1000000))
            self.assertRegex(wire.reader.readline(), rb"^-ERR out of disk space on [abc]:")
        self.assertTrue(is_filled(cluster.front, KEYS))
        cluster.delete(keys)
        cluster.expect_it_to_heal()
        self.assertNotIn("is down", "".join(node.fawn.output() for node in cluster.nodes))

    def test_nodes_that_share_a_disk_do_the_same(self):
        cluster = SmallDisks(self, dict.fromkeys("abc", "one"), {"one": "192m"})
        cluster.delete(cluster.fill_up(writers=64))
        cluster.expect_it_to_heal()

    def test_a_node_that_restarts_on_a_full_disk_learns_of_the_deletes_and_returns(self):
        cluster = SmallDisks(self, {name: name for name in "abc"},
                             {"a": "256m", "b": "256m", "c": "64m"})
        keys = cluster.fill_up(writers=4)
        node = cluster.nodes[2]
        node.fawn.kill()
        cluster.wait_until(lambda: cluster.status()["health"] == "degraded" and any(
            each["state"] == "down" for each in cluster.status()["nodes"]))
        with Wire(cluster.front) as wire:
            for number in range(40):
                self.assertEqual(set_large(wire, b"missed-%d" % number), b"STORED\r\n")
        node.start()
        cluster.wait_until(lambda: "the disk is full" in node.fawn.output())
        cluster.delete(keys)
        cluster.expect_it_to_heal()

    def test_all_nodes_restart_on_full_disks(self):
        cluster = three_disks(self)
        keys = cluster.fill_up(writers=4)
        for node in cluster.nodes:
            node.fawn.kill()
        for node in cluster.nodes:
            node.start()
        cluster.wait_until(lambda: cluster.status().get("ranges", {}).get("unwritable") == 0)
        cluster.nodes[0].fawn.wait_until_serving()
        cluster.delete(keys)
        cluster.expect_it_to_heal()

    def test_one_replica_serves_while_another_program_keeps_the_disk_full(self):
        cluster = SmallDisks(self, {"a": "a"}, {"a": "64m"}, "--disk-timeout", "500ms")
        node = cluster.nodes[0]
        hog = Hog(self, cluster.paths["a"] / "hog")
        with Wire(cluster.front) as wire:
            cluster.wait_until(lambda: b"out of disk space on a" in set_large(wire, b"large"))
            # Well past the time after which a disk that makes a write wait is given up.
            began = wire.stats()["uptime"]
            cluster.wait_until(lambda: self.assertTrue(is_filled(cluster.front, KEYS))
                               or wire.stats()["uptime"] > began + 2)
        cluster.delete([b"stock-%d" % number for number in range(KEYS // 2, KEYS)])
        node.fawn.kill()
        node.start().fawn.wait_until_serving()
        self.assertTrue(is_filled(cluster.front, KEYS // 2))
        cluster.delete([b"stock-%d" % number for number in range(KEYS // 2)])
        hog.stop()
        cluster.wait_until_healthy("a")
        fill(cluster.front, KEYS)
        cluster.expect_it_to_heal()

    def test_a_node_restarts_while_the_disk_of_its_cold_tier_is_full(self):
        cold = small_disk(self, scratch_directory(self.addCleanup) / "cold", "128m")
        cluster = SmallDisks(self, {"a": "a"}, {"a": "128m"},
                             "--cold-dir", cold, "--flash-size", "32M")
        node = cluster.nodes[0]
        keys = [b"large-%d" % number for number in range(120)]
        with Wire(cluster.front) as wire:
            for key in keys:
                self.assertEqual(set_large(wire, key), b"STORED\r\n")
        node.fawn.kill()
        hog = Hog(self, cold / ".hog")
        node.start().fawn.wait_until_serving()
        self.assertTrue(is_filled(cluster.front, KEYS))
        cluster.delete(keys)
        hog.stop()
        cluster.expect_it_to_heal()
        self.assertTrue(answers(cluster.front, b"get %s\r\n" % b" ".join(keys), b"END\r\n"))

    def test_a_cold_disk_that_writes_have_filled_has_room_again_after_deletes(self):
        cold = small_disk(self, scratch_directory(self.addCleanup) / "cold", "12m")
        cluster = SmallDisks(self, {"a": "a"}, {"a": "128m"},
                             "--cold-dir", cold, "--flash-size", "4M")
        names = (b"small-%d" % number for number in range(100_000))
        keys = []
        with Wire(cluster.front) as wire:
            for _ in range(5):
                for key in names:
                    reply = wire.ask(b"set %s 0 0 4000\r\n%s\r\n" % (key, os.urandom(4000)))
                    if reply != b"STORED\r\n":
                        break
                    keys.append(key)
                self.assertIn(b"out of disk space", reply)
                cluster.delete(keys[::2])
                keys = keys[1::2]
                cluster.wait_until_healthy(cluster.disks)
        cluster.delete(keys)
        cluster.expect_it_to_heal()


if __name__ == "__main__":
    unittest.main()
