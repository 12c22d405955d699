"""`--cold-dir` and `--flash-size`, in real processes."""

import json
import os
import shutil
import threading
import unittest

from harness import SANITIZED, Wire, fawn_up, run_fawn, scratch_directory
from nodes import Cluster

FLASH_BYTES = 4 << 20
VALUE_BYTES = 8000
BATCH = 16


def value_of(number):
    return (b"<%d>" % number).ljust(VALUE_BYTES, b".")


def put(address, numbers):
    with Wire(address) as wire:
        for first in range(0, len(numbers), BATCH):
            batch = numbers[first:first + BATCH]
            requests = (b"set k%d 0 0 %d\r\n%s\r\n" % (n, VALUE_BYTES, value_of(n)) for n in batch)
            assert wire.ask(b"".join(requests)) == b"STORED\r\n" * len(batch)


def holds(address, numbers):
    with Wire(address) as wire:
        for first in range(0, len(numbers), BATCH):
            batch = numbers[first:first + BATCH]
            reply = wire.ask(b"get %s\r\n" % b" ".join(b"k%d" % n for n in batch))
            values = (b"VALUE k%d 0 %d\r\n%s\r\n" % (n, VALUE_BYTES, value_of(n)) for n in batch)
            if reply != b"".join(values) + b"END\r\n":
                return False
    return True


def bytes_in(directory):
    total = 0
    for entry in os.scandir(directory):
        try:
            total += entry.stat().st_blocks * 512
        except FileNotFoundError:
            pass
    return total


class OneProcess(unittest.TestCase):
    def setUp(self):
        self.folder = scratch_directory(self.addCleanup)
        self.data, self.cold = self.folder / "data", self.folder / "cold"
        self.tiers = ["--cold-dir", self.cold, "--flash-size", FLASH_BYTES]

    def up(self, *flags):
        return fawn_up(self.addCleanup, self.data, "--backends", 1, "--cache-size", 0, *flags)

    def expect_refusal(self, words, *command):
        done = run_fawn(*command)
        self.assertEqual(done.returncode, 2, done.stderr)
        self.assertIn(words, done.stderr.decode())

    def expect_no_start(self, words, *flags):
        self.expect_refusal(words, "up", "--data-dir", self.data, "--listen", "127.0.0.1:0",
                            "--memcached", "127.0.0.1:0", "--http", "127.0.0.1:0", *flags)

    def test_flash_stays_under_its_size_and_a_kill_loses_nothing(self):
        keys = range(10 * FLASH_BYTES // VALUE_BYTES + 1)
        fawn = self.up(*self.tiers)
        sizes, stop = [], threading.Event()

        def watch():
            while not stop.wait(0.002):
                sizes.append(bytes_in(self.data / "backend1" / "data"))
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            put(fawn.memcached, keys)
        finally:
            stop.set()
            watcher.join()
        self.assertTrue(FLASH_BYTES / 2 < max(sizes) <= FLASH_BYTES, max(sizes))
        with Wire(fawn.memcached) as wire:
            self.assertEqual(wire.ask(b"delete k0\r\n"), b"DELETED\r\n")
        fawn.kill()

        dump = run_fawn("store", "dump", "--keys-only", self.data / "backend1")
        self.assertEqual(sorted(dump.stdout.split()), sorted(b"k%d" % n for n in keys[1:]))
        fawn = self.up(*self.tiers)
        self.assertTrue(holds(fawn.memcached, keys[1:]))
        self.assertFalse(holds(fawn.memcached, keys[:1]))

    def test_it_is_turned_on_later_and_then_never_starts_without_its_cold_directory(self):
        keys = range(1200)
        fawn = self.up()
        put(fawn.memcached, keys)
        self.assertEqual(fawn.stop(), 0)
        config = self.folder / "fawn.conf"
        config.write_text(f"cold-dir = {self.cold}\nflash-size = 4MiB\n")
        fawn = self.up("--config", config)
        node = self.data / "backend1"
        fawn.wait_for(lambda: bytes_in(node / "data") <= FLASH_BYTES, "flash to shrink")
        self.assertEqual(fawn.stop(), 0)

        self.expect_no_start("with --cold-dir and --flash-size")
        moved = self.cold.rename(self.folder / "moved")
        self.expect_no_start("is missing", *self.tiers)
        for tool in ("stats", "verify", "dump", "repair"):
            self.expect_refusal("is missing", "store", tool, node)
        other = fawn_up(self.addCleanup, self.folder / "other", "--backends", 1, *self.tiers)
        self.assertEqual(other.stop(), 0)
        self.expect_no_start("is another store's", *self.tiers)

        verdict = run_fawn("store", "verify", node, "--json", "--cold-dir", moved / "backend1")
        self.assertEqual(json.loads(verdict.stdout)["keys"], len(keys))
        fawn = self.up("--cold-dir", moved, "--flash-size", "8M")
        self.assertTrue(holds(fawn.memcached, keys))
        self.assertEqual(fawn.stop(), 0)
        shutil.rmtree(self.data)
        self.expect_no_start("choose an empty directory", "--backends", 1, *self.tiers)

    def test_flags_that_make_no_sense_are_refused(self):
        self.expect_no_start("needs a --flash-size", "--cold-dir", self.cold)
        self.expect_no_start("with a unit", "--cold-dir", self.cold, "--flash-size", 20)
        self.expect_no_start("the least is 4 MiB", *self.tiers, "--backends", 3)
        self.expect_refusal("needs backend", "serve", "--data-dir", self.data, "--roles",
                            "frontend", *self.tiers)
        self.assertEqual(list(self.folder.iterdir()), [])


class SeveralProcesses(unittest.TestCase):
    def test_a_tiered_node_joins_and_heals_damage_to_its_cold_store(self):
        keys = range(1200 if SANITIZED else 2000)
        cluster = Cluster(self)
        first = cluster.nodes[0]
        put(first.memcached, keys)
        cold = cluster.directory / "cold"
        node = cluster.new_node("d", "--join", first.address, "--cold-dir", cold,
                                "--flash-size", FLASH_BYTES)
        cluster.wait_until_healthy("abcd")
        self.assertEqual(node.fawn.stop(), 0)

        table = max(cold.glob("*/*.sst"), key=lambda path: path.stat().st_size)
        with table.open("r+b") as file:
            file.seek(table.stat().st_size // 2)
            file.write(b"rot")
        self.assertEqual(run_fawn("store", "verify", node.directory).returncode, 1)
        node.start()
        cluster.wait_until(lambda: cluster.run("verify").returncode == 0)
        cluster.wait_until_healthy("abcd")
        self.assertTrue(holds(node.memcached, keys))
        self.assertEqual(node.fawn.stop(), 0)
        self.assertEqual(run_fawn("store", "verify", node.directory).returncode, 0)


if __name__ == "__main__":
    unittest.main()
