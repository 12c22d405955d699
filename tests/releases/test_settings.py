"""Settings and flags that came after the release, beside its nodes and its command."""

import unittest

import release
from harness import FAWN, fawn_up, scratch_directory
from nodes import Cluster, fill, is_filled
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


if __name__ == "__main__":
    release.main()
