"""What an operator does to recover a cluster, on real processes. No sound copy may be lost."""

import json
import shutil
import signal
import unittest

from harness import PATIENCE, Wire, answers
from nodes import Cluster, Node, fill, is_filled

KEYS = 600


def kill(*nodes):
    """Pauses them all first, so that none sees the others go."""
    for node in nodes:
        node.fawn.pause()
    for node in nodes:
        node.fawn.kill()


def flip_a_bit(node, text):
    """In the last record of its data store that holds `text`."""
    log = max(path for path in node.directory.glob("data/**/*.log") if text in path.read_bytes())
    data = bytearray(log.read_bytes())
    data[data.rindex(text)] ^= 1
    log.write_bytes(data)


def lose_a_log_file(node):
    """Each of its stores can open only by salvage after this."""
    for manifest in node.directory.glob("data/**/manifest"):
        max(manifest.parent.glob("*.log"), key=lambda path: path.stat().st_size).unlink()


class Recovering(Cluster):
    def __getitem__(self, name):
        return next(node for node in reversed(self.nodes) if node.name == name)

    def status(self):
        done = self.run("status", "--json")
        return json.loads(done.stdout) if done.returncode == 0 else {"nodes": [], "awaited": []}

    def wait_for_state(self, name, *states):
        self.wait_until(lambda: any(node["name"] == name and node["state"] in states
                                    for node in self.status()["nodes"]))

    def add_backend(self, name):
        node = Node(self, name, ("--join", self.nodes[0].address, "--roles", "frontend,backend"))
        self.nodes.append(node.start())
        self.wait_for_state(name, "up")
        return node


class Apart(Recovering):
    """The manager m, which holds no data, and the back-ends a, b and c. Clients talk to m."""

    def start_nodes(self, *founding_flags):
        self.new_node("m", "--bootstrap", "--roles", "manager,frontend", *founding_flags)
        for name in "abc":
            self.add_backend(name)
        self.wait_until_healthy("abcm")


class LastCopies(unittest.TestCase):
    def setUp(self):
        self.cluster = Apart(self)
        self.front = self.cluster["m"].memcached
        fill(self.front, KEYS)
        self.a, self.b, self.c = (self.cluster[name] for name in "abc")
        kill(self.c)
        self.cluster.wait_for_state("c", "down")

    def test_a_forced_removal_keeps_the_copy_of_a_node_that_left_the_chain_earlier(self):
        cluster = self.cluster
        kill(self.a, self.b)
        for name in "ab":
            cluster.wait_for_state(name, "down")
        self.c.start()
        cluster.wait_for_state("c", "up")
        for name in "de":
            cluster.add_backend(name)
        self.assertEqual(cluster.ask("remove", "--force", "a")["losses"], [])
        planned = cluster.ask("remove", "--force", "b", "--dry-run")["losses"]
        self.assertEqual({loss["from"] for loss in planned}, {"c"})
        self.assertAlmostEqual(sum(loss["share"] for loss in planned), 1)
        said = cluster.run("remove", "--force", "b").stdout.decode()
        for loss in planned:
            self.assertRegex(said, f"{loss['first']} to {loss['last']} .* the copy on c, .* later")
        cluster.wait_until_healthy("cdem")
        self.assertTrue(is_filled(self.front, KEYS))

    def test_a_forced_removal_waits_for_a_copy_that_is_down(self):
        cluster = self.cluster
        kill(self.a, self.b)
        for name in "ab":
            cluster.wait_for_state(name, "down")
        for name in "de":
            cluster.add_backend(name)
        cluster.ask("remove", "--force", "a")
        for loss in cluster.ask("remove", "--force", "b")["losses"]:
            self.assertIn("waits for the copy on c", loss["effect"])
        self.assertEqual(cluster.status()["awaited"], ["c"])
        self.c.start()
        cluster.wait_until_healthy("cdem")
        self.assertTrue(is_filled(self.front, KEYS))

    def test_a_forced_removal_says_when_no_copy_is_left(self):
        cluster = self.cluster
        kill(self.a, self.b)
        for name in "ab":
            cluster.wait_for_state(name, "down")
        for name in "def":
            cluster.add_backend(name)
        for name in "ca":
            cluster.ask("remove", "--force", name)
        losses = cluster.ask("remove", "--force", "b")["losses"]
        self.assertEqual({(loss["from"], loss["effect"]) for loss in losses},
                         {(None, "no copy is left, so it loses every key")})
        cluster.wait_until_healthy("defm")

    def test_a_donor_of_unknown_age_is_heard_though_it_restarts(self):
        cluster = self.cluster
        with Wire(self.front) as wire:
            for key in b"late", b"last":
                self.assertEqual(wire.ask(b"set %s 0 0 3\r\nnew\r\n" % key), b"STORED\r\n")
        kill(self.a, self.b)
        # Its log starts with its stamps.
        for manifest in self.b.directory.glob("data/**/manifest"):
            with open(min(manifest.parent.glob("*.log")), "r+b") as log:
                log.seek(64)
                log.write(bytes(448))
        self.b.start()
        cluster.wait_for_state("a", "down")
        cluster.wait_for_state("b", "up")
        cluster.add_backend("d")
        for loss in cluster.ask("remove", "--force", "a")["losses"]:
            self.assertEqual((loss["from"], loss["donors"]), ("c", ["b"]))
        self.assertEqual(self.b.fawn.stop(), 0)
        self.c.start()
        cluster.wait_until(lambda: cluster.status()["awaited"] == ["b"])
        self.b.start()
        cluster.wait_until_healthy("bcdm")
        self.assertTrue(is_filled(self.front, KEYS))
        self.assertTrue(answers(self.front, b"get late\r\n", b"VALUE late 0 3\r\nnew\r\nEND\r\n"))

    def test_accept_loss_keeps_the_sound_copy_and_what_the_damaged_ones_have_beyond_it(self):
        cluster = self.cluster
        # Enough to start a second log file in each store, which outlives the first.
        with Wire(self.front) as wire:
            for number in range(26):
                wire.ask(b"set ballast%d 0 0 1000000\r\n%s\r\n" % (number, bytes(1000000)))
            self.assertEqual(wire.ask(b"set late 0 0 3\r\nnew\r\n"), b"STORED\r\n")
        kill(self.a, self.b)
        for node in (self.a, self.b):
            lose_a_log_file(node)
        for node in (self.a, self.b, self.c):
            node.start()
        cluster.wait_until(lambda: cluster.status().get("ranges", {}).get("lost"))
        for name in "abc":
            cluster.wait_for_state(name, "up")
        for name in "de":
            cluster.add_backend(name)
        cluster.wait_until(
            lambda: all(not each["holders"] for each in cluster.ask("ring")["ranges"]))
        for loss in cluster.ask("accept-loss")["losses"]:
            self.assertEqual((loss["from"], sorted(loss["donors"])), ("c", ["a", "b"]))
        cluster.wait_until_healthy("abcdem")
        self.assertTrue(is_filled(self.front, KEYS))
        self.assertTrue(answers(self.front, b"get late\r\n", b"VALUE late 0 3\r\nnew\r\nEND\r\n"))


class Managers(unittest.TestCase):
    def test_a_survivor_whose_map_lacks_a_join_loses_no_key(self):
        class ThreeManagers(Recovering):
            def start_nodes(self):
                first = self.new_node("m1", "--bootstrap", "--roles", "manager,frontend")
                for name in ("m2", "m3"):
                    self.new_node(name, "--join", first.address, "--roles", "manager,frontend")
                for name in "abc":
                    self.add_backend(name)
                self.wait_until_healthy(["a", "b", "c", "m1", "m2", "m3"])

        cluster = ThreeManagers(self)
        fill(cluster["a"].memcached, KEYS)
        self.assertEqual(cluster["m3"].fawn.stop(), 0)
        cluster.add_backend("d")
        cluster.wait_until(lambda: cluster.status().get("ranges", {}).get("moving") == 0)
        kill(cluster["m1"], cluster["m2"])
        cluster["m3"].start("--recover-managers")
        cluster.wait_for_state("m1", "down")
        for name in ("m1", "m2"):
            cluster.ask("remove", name)
        cluster.wait_until_healthy(["a", "b", "c", "d", "m3"])
        self.assertTrue(is_filled(cluster["m3"].memcached, KEYS))

    def test_a_wiped_founder_joins_after_the_grace_period(self):
        cluster = Recovering(self, "--grace", "500ms")
        founder = cluster["a"]
        cluster.new_node("d", "--join", founder.address)
        cluster.wait_until_healthy("abcd")
        fill(founder.memcached, KEYS)
        kill(founder)
        shutil.rmtree(founder.directory)
        cluster.wait_until(lambda: any(
            node["state"] == "out" and not node["voter"] for node in cluster.status()["nodes"]))
        founder.start().fawn.wait_until_serving()
        self.assertIn("joining it instead of founding another", founder.fawn.output())
        self.assertTrue(is_filled(founder.memcached, KEYS))

    def test_a_wiped_founder_whose_cluster_is_down_reports_no_key_as_missing(self):
        cluster = Recovering(self, "--request-timeout", "200ms")
        founder = cluster["a"]
        fill(founder.memcached, 1)
        kill(*cluster.nodes)
        shutil.rmtree(founder.directory)
        founder.start()
        cluster.wait_for_state("a", "up")
        with Wire(founder.memcached) as wire:
            self.assertIn(b"SERVER_ERROR", wire.ask(b"get stock-0\r\n"))


class Directories(unittest.TestCase):
    def copy_of(self, node):
        """As a snapshot of the file system would be."""
        copy = node.directory.with_name(node.name + "-copy")
        node.fawn.pause()
        shutil.copytree(node.directory, copy)
        node.fawn.process.send_signal(signal.SIGCONT)
        return copy

    def test_an_earlier_copy_that_starts_first_gives_way_to_the_newer_ones(self):
        for layout in (Recovering, Apart):
            with self.subTest(layout=layout.__name__):
                flags = ("--heartbeat-misses", "20", "--grace", "1h")
                self.restore_and_start_first(layout(self, *flags))

    def restore_and_start_first(self, cluster):
        a, b, c = (cluster[name] for name in "abc")
        names = sorted(node.name for node in cluster.nodes)
        with Wire(b.memcached) as wire:
            fill(b.memcached, KEYS // 2)
            gone = [b"gone-%d" % number for number in range(50)]
            wire.ask(b"".join(b"set %s 0 0 1\r\nx\r\n" % key for key in gone))
            copy = self.copy_of(a)
            fill(b.memcached, KEYS)
            self.assertEqual(wire.ask(b"".join(b"delete %s\r\n" % key for key in gone)),
                             b"DELETED\r\n" * len(gone))
        kill(*cluster.nodes)
        shutil.rmtree(a.directory)
        copy.rename(a.directory)
        a.start()
        if "m" in names:
            cluster["m"].start()
            cluster.wait_until(lambda: sorted(cluster.status()["awaited"]) == ["b", "c"])
        b.start()
        cluster.wait_until(lambda: answers(a.memcached, b"get absent\r\n", b"END\r\n"))
        c.start()
        cluster.wait_until_healthy(names)
        self.assertTrue(is_filled(a.memcached, KEYS))
        self.assertTrue(answers(a.memcached, b"get %s\r\n" % b" ".join(gone), b"END\r\n"))

    def test_two_of_three_serve_again_without_waiting_for_the_third(self):
        for layout in (Recovering, Apart):
            with self.subTest(layout=layout.__name__):
                cluster = layout(self, "--grace", "1h")
                fill(cluster["a"].memcached, KEYS)
                kill(*(cluster[name] for name in "abc"))
                for name in "ab":
                    cluster[name].start()
                cluster["a"].fawn.wait_until_serving()
                self.assertTrue(is_filled(cluster["a"].memcached, KEYS))

    def test_a_copy_of_a_running_node_is_refused(self):
        cluster = Recovering(self, "--heartbeat-misses", "20")
        original = cluster["b"]
        fill(original.memcached, KEYS)
        twin = Node(cluster, "b", original.flags)
        twin.directory = self.copy_of(original)
        epoch = cluster.status()["epoch"]
        self.assertEqual(twin.start().fawn.process.wait(PATIENCE), 2)
        self.assertIn(f"is already running at {original.address}", twin.fawn.output())
        self.assertEqual(cluster.status()["epoch"], epoch)
        self.assertTrue(is_filled(original.memcached, KEYS))

    def test_an_original_that_returns_after_its_copy_has_taken_over_is_refused(self):
        cluster = Apart(self)
        original = cluster["b"]
        fill(original.memcached, KEYS)
        kill(original)
        twin = Node(cluster, "b", original.flags)
        twin.directory = shutil.copytree(original.directory, cluster.directory / "twin")
        cluster.nodes.append(twin.start())
        twin.fawn.wait_until_serving()
        self.assertEqual(original.start().fawn.process.wait(PATIENCE), 2)
        self.assertIn(f"is already running at {twin.address}", original.fawn.output())
        self.assertTrue(is_filled(twin.memcached, KEYS))

    def test_a_damaged_write_that_only_the_head_has_does_not_erase_the_acknowledged_one(self):
        # Nobody is taken for dead while the others are paused.
        cluster = Apart(self, "--heartbeat-misses", "1000")
        front = cluster["m"].memcached
        key = "key"
        place = cluster.ask("locate", key)["range"]
        head, *others = (cluster[member["name"]] for member in place["chain"])
        with Wire(front) as wire:
            self.assertEqual(wire.ask(b"set %s 0 0 5\r\nfirst\r\n" % key.encode()), b"STORED\r\n")
            for node in others:
                node.fawn.pause()
            wire.send(b"set %s 0 0 10\r\nunanswered\r\n" % key.encode())
            cluster.wait_until(lambda: any(b"unanswered" in path.read_bytes()
                                           for path in head.directory.glob("data/**/*.log")))
            kill(*cluster.nodes)
        flip_a_bit(head, b"unanswered")
        cluster["m"].start()
        head.start()
        cluster.wait_until(lambda: len(cluster.status()["awaited"]) == 2)
        for node in others:
            node.start()
        cluster.wait_until_healthy("abcm")
        self.assertTrue(answers(front, b"get %s\r\n" % key.encode(),
                                b"VALUE %s 0 5\r\nfirst\r\nEND\r\n" % key.encode()))
        self.assertTrue(cluster.ask("verify")["sound"])


if __name__ == "__main__":
    unittest.main()
