"""fawn backup and fawn restore."""

import fcntl
import os
import pty
import random
import select
import subprocess
import types
import unittest
from pathlib import Path

from harness import FAWN, PATIENCE, Wire, fawn_up, fawn_with_password, free_port, wait_until
from moving import FAR_FUTURE_MS, MovingTest, items_in, json_lines_of
from nodes import Cluster

FIXTURE = Path(__file__).parent / "backup-1.fawn"
FIXTURE_ITEMS = {b"cat": (b"meow", 0, 0), b"\0\xff": (b"", 7, FAR_FUTURE_MS)}
LATER_HEADER = bytes.fromhex("4641574e2d42414b02000000c06bf099a2010000f3f0e7e8")


def random_items(count, value_bytes):
    dice = random.Random(count)
    return {b"%d %s" % (n, dice.randbytes(8)): (dice.randbytes(dice.randrange(value_bytes)),
                                                n * 77, dice.choice([0, FAR_FUTURE_MS + n]))
            for n in range(count)}


class Backups(MovingTest):
    def check(self, status, backup):
        return self.fawn(status, "restore", "-", "--dry-run", stdin=backup)[1]

    def test_a_backup_restores_into_a_cluster_of_another_size(self):
        items = {**random_items(3000, 1000), b"k" * 4096: (b"v" * (1 << 20), 2**32 - 1, 0)}
        source, backup = self.start(), self.files / "backup"
        self.fill(source, items)
        self.assertIn("Wrote 3001 items", self.fawn(0, "backup", backup, on=source)[1])
        self.assertEqual(backup.stat().st_mode & 0o777, 0o600)
        small = self.start("--backends", 1, "--replicas", 1)
        self.assertIn("Stored 3001 items", self.fawn(0, "restore", backup, on=small)[1])
        self.assertEqual(self.contents(small), items)
        large = self.start("--backends", 5)
        self.fawn(0, "restore", "-", on=large, stdin=self.fawn(0, "backup", "-", on=small)[0])
        self.assertEqual(self.contents(large), items)

    def test_a_backup_under_writes_shows_progress_and_holds_what_the_manual_says(self):
        old = random_items(2000, 6000)
        source, target = self.start(), self.start()
        self.fill(source, old)
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        self.addCleanup(os.close, terminal)
        process = self.enterContext(subprocess.Popen(
            [FAWN, "backup", "-", "--cluster", source.cluster],
            stdout=subprocess.PIPE, stderr=terminal, bufsize=0))
        self.addCleanup(process.kill)
        backup, shown = bytearray(), bytearray()

        def shows_a_bar():
            backup.extend(process.stdout.read(4096))
            shown.extend(os.read(screen, 4096) if select.select([screen], [], [], 0)[0] else b"")
            return b"%" in shown

        wait_until(shows_a_bar, "progress")
        changed = {key: (b"new", 0, 0) for key in list(old)[::2]}
        self.fill(source, changed)
        backup.extend(process.stdout.read())
        self.assertEqual(process.wait(PATIENCE), 0)
        self.assertIn("Stored 2000 items", self.fawn(0, "restore", "-", on=target, stdin=backup)[1])
        restored = self.contents(target)
        self.assertEqual(restored.keys(), old.keys())
        for key, item in restored.items():
            self.assertIn(item, (old[key], changed.get(key)))
        self.assertEqual({restored[key] == old[key] for key in changed}, {True, False})

    def test_version_1_stays_readable_and_other_keys_are_left_alone(self):
        cluster = self.start()
        self.fill(cluster, {b"cat": (b"purr", 0, 0), b"dog": (b"woof", 0, 0)})
        said = self.fawn(0, "restore", FIXTURE, "--keep-existing", on=cluster)[1]
        self.assertIn("Stored 1 item.\nKept 1 item", said)
        self.assertEqual(self.contents(cluster)[b"cat"], (b"purr", 0, 0))
        self.fawn(0, "restore", FIXTURE, on=cluster)
        self.assertEqual(self.contents(cluster), {**FIXTURE_ITEMS, b"dog": (b"woof", 0, 0)})
        with Wire(cluster.memcached) as wire:
            self.assertEqual(wire.ask(b"mg AP8= b f v\r\n"), b"VA 0 f7\r\n\r\n")

    def test_every_cut_and_every_flipped_byte_is_found(self):
        whole = FIXTURE.read_bytes()
        self.assertIn("holds 2 items", self.check(0, whole))
        for at in range(len(whole)):
            self.assertIn("cut short", self.check(2, whole[:at]))
            self.check(2, whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1:])
        self.assertIn("goes on after", self.check(2, whole + whole))
        self.assertIn("not a Fawn backup", self.check(2, b"key,value\n"))
        self.assertIn("version 2, and this release", self.check(2, LATER_HEADER))

    def test_a_backup_that_is_bad_near_its_end_or_has_blocks_swapped_stores_nothing(self):
        source, target = self.start(), self.start()
        self.fill(source, random_items(100, 60000))
        whole = self.fawn(0, "backup", "-", on=source)[0]
        second = 32 + int.from_bytes(whole[24:28], "little")
        third = second + 8 + int.from_bytes(whole[second:second + 4], "little")
        swapped = whole[:24] + whole[second:third] + whole[24:second] + whole[third:]
        for data in whole[:-1], whole[:-99] + b"\0" * 99, swapped:
            self.assertIn("nothing was restored",
                          self.fawn(2, "restore", "-", on=target, stdin=data)[1])
        self.assertEqual(self.contents(target), {})

    def test_a_backup_that_fails_leaves_the_old_file_and_no_other(self):
        cluster, backup = self.start(), self.files / "backup"
        self.fill(cluster, random_items(100, 1000))
        backup.write_text("old")
        self.fawn(2, "backup", backup, "--cluster", f"127.0.0.1:{free_port()}")
        full = subprocess.run(["prlimit", "--fsize=4096", FAWN, "backup", backup, "--cluster",
                               cluster.cluster], capture_output=True, text=True)
        self.assertIn(f"cannot write {backup}: File too large", full.stderr)
        self.assertEqual((os.listdir(self.files), backup.read_text()), (["backup"], "old"))

    def test_a_value_that_the_target_cannot_hold_is_named(self):
        source, target = self.start(), self.start("--max-value-size", "1K")
        self.fill(source, {b"small": (b"v", 0, 0), b"large": (b"v" * 2000, 0, 0)})
        said = self.fawn(1, "restore", "-", on=target,
                         stdin=self.fawn(0, "backup", "-", on=source)[0])[1]
        self.assertIn("Skipped 1 item, 'large': the value is longer than the cluster's", said)
        self.assertEqual(list(self.contents(target)), [b"small"])

    def test_a_cluster_with_a_password_needs_it(self):
        password = self.files / "password"
        password.write_text("correct horse battery staple")
        cluster = fawn_with_password(self.addCleanup, self.files / "data", password)
        for words in ("restore", FIXTURE), ("export",):
            self.assertIn("password", self.fawn(2, *words, on=cluster)[1])
            shown = self.fawn(0, *words, "--password-file", password, on=cluster)[0]
        self.assertEqual(items_in(shown), FIXTURE_ITEMS)

    def test_a_record_that_no_replica_can_read_stops_a_backup_unless_it_may_be_skipped(self):
        data = self.files / "data"
        cluster = fawn_up(self.addCleanup, data, "--backends", 1, "--replicas", 1)
        items = random_items(50, 100)
        self.fill(cluster, {b"doomed": (b"precious", 0, 0), **items})
        self.assertEqual(cluster.stop(), 0)
        for log in data.glob("backend1/data/**/*.log"):
            log.write_bytes(log.read_bytes().replace(b"precious", b"previous"))
        cluster = fawn_up(self.addCleanup, data, "--replicas", 1)
        self.assertIn("is damaged", self.fawn(2, "backup", self.files / "backup", on=cluster)[1])
        self.assertFalse((self.files / "backup").exists())
        rest, said = self.fawn(1, "export", "--skip-damaged", on=cluster)
        self.assertIn("Skipped 1 record", said)
        self.assertEqual(items_in(rest), items)


class Failover(MovingTest):
    """A pipe holds the command up, so that the node dies while it is under way."""

    def setUp(self):
        super().setUp()
        self.nodes = Cluster(self).nodes
        self.survivor = types.SimpleNamespace(cluster=self.nodes[2].address)

    def begin(self, *words):
        process = subprocess.Popen([FAWN, *words, "--cluster", self.nodes[0].address],
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   stderr=subprocess.PIPE, bufsize=0)
        self.addCleanup(process.kill)
        return process

    def test_a_backup_goes_on_when_the_node_that_it_reads_from_dies(self):
        items = random_items(2000, 1000)
        self.fill(self.survivor, items)
        process = self.begin("export")
        fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, 4096)
        start = process.stdout.read(1)
        self.nodes[0].fawn.kill()
        rest, said = process.communicate(timeout=PATIENCE)
        self.assertEqual(process.returncode, 0, said)
        self.assertEqual(items_in(start + rest), items)

    def test_an_import_goes_on_when_the_node_that_it_writes_to_dies(self):
        items = {b"%d" % n: (b"%d" % n, 0, 0) for n in range(40000)}
        lines = json_lines_of(items)
        process = self.begin("import", "-")
        # Past two batches and the buffers, so the first batch has been stored.
        with open(process.stdin.fileno(), "wb", closefd=False) as pipe:
            pipe.write(lines[:-100])
        self.nodes[0].fawn.kill()
        said = process.communicate(lines[-100:], timeout=PATIENCE)[1]
        self.assertEqual(process.returncode, 0, said)
        self.assertEqual(self.contents(self.survivor), items)


if __name__ == "__main__":
    unittest.main()
