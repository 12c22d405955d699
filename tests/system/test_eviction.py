"""`--evict`, in real processes."""

import json
import unittest

from harness import Wire, fawn_up, run_fawn, scratch_directory
from nodes import Cluster

FLASH_BYTES = 8 << 20
VALUE_BYTES = 2000
KEYS_THAT_FIT = int(0.65 * FLASH_BYTES / VALUE_BYTES)
BATCH = 100


def set_all(wire, keys, lifetime=0):
    requests = (b"set %s 0 %d %d\r\n%s\r\n" % (key, lifetime, VALUE_BYTES, key.ljust(VALUE_BYTES))
                for key in keys)
    reply = wire.ask(b"".join(requests))
    assert reply == b"STORED\r\n" * len(keys), set(reply.splitlines())


def hits(wire, keys):
    return wire.ask(b"get %s\r\n" % b" ".join(keys)).count(b"VALUE ")


def batches(count, prefix=b"k"):
    return [[b"%s%d" % (prefix, n) for n in range(first, first + BATCH)]
            for first in range(0, count, BATCH)]


def fullest(status):
    return max(node.get("live_bytes", 0) for node in status["nodes"]) / FLASH_BYTES


class OneProcess(unittest.TestCase):
    def setUp(self):
        self.data = scratch_directory(self.addCleanup) / "data"

    def up(self, *flags):
        return fawn_up(self.addCleanup, self.data, "--backends", 1, *flags)

    def cluster(self, fawn, *words):
        done = run_fawn("cluster", *words, "--cluster", fawn.cluster)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done

    def await_mark(self, fawn):
        def fill():
            return fullest(json.loads(self.cluster(fawn, "status", "--json").stdout))
        fawn.wait_for(lambda: fill() <= 0.65, "eviction")
        self.assertGreater(fill(), 0.4)

    def test_writes_go_on_and_keys_that_are_read_stay(self):
        fawn = self.up("--evict", "--flash-size", FLASH_BYTES)
        favourites = batches(BATCH, b"favourite")[0]
        written = batches(4 * KEYS_THAT_FIT)
        with Wire(fawn.memcached) as wire:
            set_all(wire, favourites)
            for batch in written:
                set_all(wire, batch)
                hits(wire, favourites)
            self.await_mark(fawn)
            self.assertGreater(hits(wire, favourites), 90)
            self.assertGreater(hits(wire, written[-1]), 90)
            self.assertLess(hits(wire, written[0]), 10)

            def is_accounted_for():
                stats = wire.stats()
                return stats["evictions"] + stats["curr_items"] == BATCH * (len(written) + 1)
            fawn.wait_for(is_accounted_for, "every key to be kept or counted as evicted")
            fawn.wait_for(lambda: wire.stats()["limit_maxbytes"] == int(0.65 * FLASH_BYTES),
                          "the whole capacity")
            self.assertIn(b"STAT evictions on\r\n", wire.ask(b"stats settings\r\n"))

    def test_large_values_and_a_flush_stop_no_writer(self):
        fawn = self.up("--evict", "--flash-size", 4 * FLASH_BYTES)
        value = b"v" * 1_000_000
        with Wire(fawn.memcached) as wire:
            for _ in range(2):
                requests = (b"set k%d 0 0 %d\r\n%s\r\n" % (n, len(value), value) for n in range(50))
                self.assertEqual(wire.ask(b"".join(requests)), b"STORED\r\n" * 50)
                self.assertGreater(hits(wire, [b"k%d" % n for n in range(50)]), 8)
                self.assertEqual(wire.ask(b"flush_all\r\n"), b"OK\r\n")

    def test_expired_keys_make_room_at_once(self):
        fawn = self.up("--evict", "--flash-size", FLASH_BYTES)
        with Wire(fawn.memcached) as wire:
            for batch in batches(KEYS_THAT_FIT * 9 // 10):
                set_all(wire, batch, lifetime=1)
            set_all(wire, [b"last"], lifetime=1)
            fawn.wait_for(lambda: hits(wire, [b"last"]) == 0, "the keys to expire")
            lasting = batches(KEYS_THAT_FIT // 2, b"lasting")
            for batch in lasting:
                set_all(wire, batch)
            self.assertGreater(sum(hits(wire, batch) for batch in lasting),
                               0.9 * BATCH * len(lasting))

    def test_it_is_turned_on_later_and_shrinks_the_data_to_a_smaller_size(self):
        fawn = self.up()
        with Wire(fawn.memcached) as wire:
            for batch in batches(KEYS_THAT_FIT * 5 // 4):
                set_all(wire, batch)
            self.assertEqual(wire.stats()["evictions"], 0)
        self.assertIn(b"Nothing is evicted for backend1",
                      self.cluster(fawn, "configure", "--evict", "on").stderr)
        self.assertIn(b"Nothing is evicted for backend1", self.cluster(fawn, "status").stdout)
        fawn.wait_for(lambda: "give it a --flash-size" in fawn.output(), "a warning")
        self.cluster(fawn, "configure", "--evict", "off")
        self.assertEqual(fawn.stop(), 0)

        fawn = self.up("--evict", "--flash-size", FLASH_BYTES)
        fawn.wait_for(lambda: "this one does not evict" in fawn.output(), "a warning")
        self.assertEqual(self.cluster(fawn, "configure", "--evict", "on").stderr, b"")
        self.await_mark(fawn)

    def test_flags_that_make_no_sense_are_refused(self):
        for words, flags in [("needs a --flash-size", ()),
                             ("not both", ("--flash-size", "1G", "--cold-dir", self.data / "c"))]:
            done = run_fawn("up", "--data-dir", self.data, "--evict", *flags)
            self.assertEqual(done.returncode, 2)
            self.assertIn(words, done.stderr.decode())


class CacheCluster(Cluster):
    def new_node(self, name, *flags):
        return super().new_node(name, "--flash-size", FLASH_BYTES, *flags)


class SeveralProcesses(unittest.TestCase):
    def test_replicas_agree_and_make_room_for_the_ranges_of_a_removed_node(self):
        cluster = CacheCluster(self, "--evict", "--replicas", 2)
        with Wire(cluster.nodes[0].memcached) as wire:
            for batch in batches(3 * KEYS_THAT_FIT):
                set_all(wire, batch)
        cluster.ask("remove", "c", "--wait")
        cluster.wait_until(lambda: fullest(cluster.ask("status")) <= 0.65)
        self.assertGreater(fullest(cluster.ask("status")), 0.3)
        cluster.wait_until(lambda: cluster.run("verify").returncode == 0)


if __name__ == "__main__":
    unittest.main()
