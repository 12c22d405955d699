"""Settings and flags that came after the release, beside its nodes and its command."""

import unittest

import release
from harness import FAWN, fawn_up, scratch_directory
from nodes import Cluster, fill, is_filled, stop_and_damage_a_late_key
from release import RELEASED, run


class Settings(unittest.TestCase):
    def test_new_ones_wait_for_the_upgrade_and_outlast_the_old_command(self):
        cluster = Cluster(self, program=RELEASED)
        cluster.program = FAWN
        for node in cluster.nodes:
            for setting in ("--copy-rate", "50M"), ("--evict", "on"):
                refused = cluster.run("configure", *setting)
                self.assertEqual(refused.returncode, 2)
                self.assertIn(b"needs every node upgraded", refused.stderr)
            self.assertEqual(node.fawn.stop(), 0)
            node.program = FAWN
            node.start("--flash-size", "1G")
            cluster.ask("status", "--wait")
        cluster.wait_until(lambda: cluster.run("configure", "--copy-rate", "50M", "--evict",
                                               "on").returncode == 0)
        run(RELEASED, "cluster", "configure", "--grace", "7m", "--cluster", node.address)
        settings = cluster.ask("status")["settings"]
        self.assertEqual((settings["copy_bytes_per_second"], settings["evict"]), (50 << 20, True))
        self.assertEqual(settings["grace_ms"], 7 * 60_000)

    def test_the_release_opens_a_store_whose_format_was_kept(self):
        data = scratch_directory(self.addCleanup)
        for count, program, flags in [(100, RELEASED, ()), (200, FAWN, ("--keep-format",)),
                                      (300, RELEASED, ())]:
            fawn = fawn_up(self.addCleanup, data, *flags, program=program)
            self.assertTrue(count == 100 or is_filled(fawn.memcached, count - 100))
            fill(fawn.memcached, count)
            self.assertEqual(fawn.stop(), 0)

    def test_the_release_refuses_a_store_that_has_partly_moved_to_several(self):
        data = scratch_directory(self.addCleanup)
        flags = ("--backends", 1, "--replicas", 1)
        fawn = fawn_up(self.addCleanup, data, *flags, program=RELEASED)
        fill(fawn.memcached, 500)
        self.assertEqual(fawn.stop(), 0)
        store = data / "backend1" / "data"
        stop_and_damage_a_late_key(fawn_up(self.addCleanup, data, *flags, "--keep-format"),
                                   store, 500)
        self.assertEqual(fawn_up(self.addCleanup, data, *flags, "--threads", 4).stop(), 0)
        self.assertTrue(list(store.glob("layout-root-with-*")))
        with self.assertRaisesRegex(AssertionError, "(?s)exit 2.*format"):
            fawn_up(self.addCleanup, data, *flags, program=RELEASED)


if __name__ == "__main__":
    release.main()
