"""A shard for each core, and replicas on different machines."""

import json
import unittest

from harness import Wire, fawn_up, run_fawn, scratch_directory
from nodes import Cluster, fill, is_filled, stop_and_damage_a_late_key

KEYS = 2000


class Directories(unittest.TestCase):
    def setUp(self):
        self.directory = scratch_directory(self.addCleanup) / "data"

    def start(self, threads):
        return fawn_up(self.addCleanup, self.directory, "--backends", 1, "--replicas", 1,
                       "--threads", threads)

    def store_command(self, name, *flags):
        [data] = self.directory.glob("*/data")
        return run_fawn("store", name, data.parent, *flags)

    def test_one_that_was_written_with_any_number_of_shards_opens_with_any_other(self):
        fawn = self.start(1)
        fill(fawn.memcached, KEYS)
        for turn, threads in enumerate((2, 8, 3, 1, 4)):
            with Wire(fawn.memcached) as wire:
                self.assertEqual(wire.ask(b"set turn 0 0 1\r\n%d\r\n" % turn), b"STORED\r\n")
            fawn.kill() if turn % 2 else self.assertEqual(fawn.stop(), 0, fawn.output())
            fawn = self.start(threads)
            self.assertTrue(is_filled(fawn.memcached, KEYS))
            with Wire(fawn.memcached) as wire:
                self.assertEqual(wire.ask(b"get turn\r\n"),
                                 b"VALUE turn 0 1\r\n%d\r\nEND\r\n" % turn)
            self.assertNotIn("stay as they are", fawn.output())

    def test_store_commands_take_all_its_stores_as_one(self):
        fawn = self.start(3)
        fill(fawn.memcached, KEYS)
        self.assertEqual(fawn.stop(), 0, fawn.output())
        stats = json.loads(self.store_command("stats", "--json").stdout)
        self.assertGreater(stats["stores"], 1, "the disk has room for only one store")
        self.assertEqual(stats["keys"], KEYS)
        self.assertEqual(sorted(self.store_command("dump", "--keys-only").stdout.split()),
                         sorted(b"stock-%d" % number for number in range(KEYS)))
        self.assertEqual(self.store_command("verify").returncode, 0)

        log = max(self.directory.glob("*/data/shards-*/1/*.log"), key=lambda f: f.stat().st_size)
        log.write_bytes(log.read_bytes().replace(b" " * 100, b"x" * 100, 1))
        verdict = json.loads(self.store_command("verify", "--json").stdout)
        self.assertEqual(len(verdict["lost"]), 1)
        self.assertTrue(str(log).endswith(verdict["findings"][0]["file"]), verdict)
        self.assertIn(b"--last-copy", self.store_command("repair").stderr)
        self.assertEqual(self.store_command("repair", "--last-copy").returncode, 1)
        verdict = json.loads(self.store_command("verify", "--json").stdout)
        self.assertEqual((verdict["sound"], verdict["keys"]), (True, KEYS - 1))
        self.start(2)
        self.assertEqual([path.name for path in self.directory.glob("*/data/layout-*")],
                         ["layout-2x1"])
        self.assertEqual(len(list(self.directory.glob("*/data/*.damaged/manifest"))), 1)

    def stopped_with_keys(self, threads):
        fawn = self.start(threads)
        fill(fawn.memcached, KEYS)
        self.assertEqual(fawn.stop(), 0, fawn.output())
        return next(self.directory.glob("*/data"))

    def expect_refusal(self, cause):
        done = run_fawn("up", "--data-dir", self.directory, "--backends", 1, "--replicas", 1,
                        "--listen", "127.0.0.1:0", "--memcached", "127.0.0.1:0", "--http", "none")
        self.assertEqual(done.returncode, 2)
        self.assertIn(cause, done.stderr.decode())

    def test_stores_that_are_swapped_or_missing_are_refused_and_nothing_is_lost(self):
        stores = self.stopped_with_keys(3) / "shards-3x1"
        aside = self.directory.parent / "aside"

        def swap():
            for before, after in (("0", aside), ("1", "0"), (aside, "1")):
                (stores / before).rename(stores / after)
        swap()
        self.expect_refusal("put each store back")
        swap()
        (stores / "0").rename(aside)
        self.expect_refusal("is missing")
        dump = self.store_command("dump", "--keys-only")
        self.assertEqual(dump.returncode, 1)
        self.assertGreater(len(dump.stdout.split()), KEYS // 2)
        aside.rename(stores / "0")
        self.assertTrue(is_filled(self.start(3).memcached, KEYS))

    def test_a_move_that_damage_has_stopped_is_neither_repaired_nor_guessed_at(self):
        data = self.stopped_with_keys(1)
        key, value = stop_and_damage_a_late_key(self.start(1), data, KEYS)
        self.assertEqual(self.start(4).stop(), 0)
        [layout] = data.glob("layout-root-with-4x1-below-*")
        self.assertIn(b"partway", self.store_command("repair", "--last-copy").stderr)
        guess = layout.rename(data / "layout-4x1")
        self.expect_refusal("each may hold records")
        guess.rename(layout)

        fawn = self.start(4)
        with Wire(fawn.memcached) as wire:
            self.assertEqual(wire.ask(b"set %s 0 0 200\r\n%s\r\n" % (key, value)),
                             b"STORED\r\n")
        self.assertEqual(fawn.stop(), 0)
        self.assertTrue(is_filled(self.start(4).memcached, KEYS))
        self.assertTrue((data / "layout-4x1").exists())


class TwoToAMachine(Cluster):
    def start_nodes(self):
        first = self.new_node("a", "--bootstrap", "--machine", "left")
        for name, machine in ("b", "left"), ("c", "right"):
            self.new_node(name, "--join", first.address, "--machine", machine)
        self.wait_until_healthy("abc")


class Machines(unittest.TestCase):
    def test_a_chain_shares_one_only_while_it_must_and_the_status_says_so(self):
        cluster = TwoToAMachine(self)
        fill(cluster.nodes[0].memcached, KEYS)
        status = cluster.ask("status")
        self.assertEqual(status["shared_machines"], {"left": status["ranges"]["total"]})
        self.assertRegex(cluster.run("status").stdout.decode(), r"machine.*left|left.*machine")

        cluster.new_node("d", "--join", cluster.nodes[0].address, "--machine", "third")
        cluster.wait_until_healthy("abcd")
        cluster.wait_until(lambda: cluster.ask("status")["shared_machines"] == {})
        for each in cluster.ask("ring")["ranges"]:
            self.assertFalse({"a", "b"} <= set(each["wanted"]), each)
        self.assertTrue(is_filled(cluster.nodes[3].memcached, KEYS))


if __name__ == "__main__":
    unittest.main()
