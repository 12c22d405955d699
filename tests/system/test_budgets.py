"""`--index-size`, `--flash-size`, `--keep-format` and `--copy-rate`, as an operator sees them."""

import json
import unittest
import urllib.request

from harness import PATIENCE, fawn_up, run_fawn, scratch_directory
from nodes import fill, is_filled


class Budgets(unittest.TestCase):
    def setUp(self):
        self.data = scratch_directory(self.addCleanup) / "data"

    def up(self, *flags):
        return fawn_up(self.addCleanup, self.data, "--backends", 2, *flags)

    def run_ok(self, *words):
        done = run_fawn(*words)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout.decode()

    def status(self, fawn):
        return json.loads(self.run_ok("cluster", "status", "--json", "--cluster", fawn.cluster))

    def formats(self, fawn):
        return [node.get("format") for node in self.status(fawn)["nodes"]]

    def stored_format(self, *path):
        stats = self.run_ok("store", "stats", "--json", self.data.joinpath(*path))
        return json.loads(stats)["format"]

    def expect_refusal(self, words, *command):
        done = run_fawn(*command)
        self.assertEqual(done.returncode, 2, done.stderr)
        self.assertIn(words, done.stderr.decode())

    def test_status_and_metrics_show_each_budget_and_its_use(self):
        fawn = self.up("--flash-size", "256M", "--index-size", "8M", "--http", "127.0.0.1:0")
        fill(fawn.memcached, 500)
        backend, _, front = self.status(fawn)["nodes"]
        self.assertEqual((backend["flash_budget_bytes"], backend["index_budget_bytes"]),
                         (128 << 20, 4 << 20))
        self.assertGreater(backend["given_bytes"], 500 * 200)
        self.assertAlmostEqual(backend["write_amplification"],
                               backend["written_bytes"] / backend["given_bytes"])
        self.assertGreater(backend["write_amplification"], 1)
        self.assertNotIn("flash_budget_bytes", front)
        self.assertRegex(self.run_ok("cluster", "status", "--cluster", fawn.cluster),
                         r"backend2 +\d+ +1 +\d +[\d.]+ \w+ of 4 MiB +"
                         r"[\d.]+ \w+ of 128 MiB .* \d+\.\d\n")
        with urllib.request.urlopen(fawn.announced("dashboard") + "/metrics",
                                    timeout=PATIENCE) as page:
            metrics = page.read().decode()
        self.assertIn(f'fawn_store_flash_budget_bytes{{node="backend1"}} {128 << 20}\n', metrics)
        self.assertIn(f'fawn_store_index_budget_bytes{{node="backend1"}} {4 << 20}\n', metrics)
        self.assertRegex(metrics, r'fawn_store_write_amplification\{node="backend1"\} [1-9]')

    def test_a_kept_format_is_converted_once_the_flag_is_gone(self):
        fawn = self.up("--keep-format")
        fill(fawn.memcached, 200)
        self.assertEqual(self.formats(fawn), [1, 1, None])
        self.assertEqual(fawn.stop(), 0)
        self.assertEqual(self.stored_format("backend1"), 1)
        fawn = self.up()
        fawn.wait_for(lambda: self.formats(fawn) == [2, 2, None], "the conversion")
        self.assertTrue(is_filled(fawn.memcached, 200))
        self.assertEqual(fawn.stop(), 0)
        self.assertEqual(self.stored_format("backend1"), 2)

    def test_the_copy_rate_outlasts_other_changes(self):
        fawn = self.up("--copy-rate", "1G")
        configure = ("cluster", "configure", "--cluster", fawn.cluster)
        for flags, rate in [(("--grace", "2m"), 1 << 30), (("--copy-rate", "50MB/s"), 50_000_000),
                            (("--grace", "3m"), 50_000_000), (("--copy-rate", 0), 0)]:
            self.run_ok(*configure, *flags)
            self.assertEqual(self.status(fawn)["settings"]["copy_bytes_per_second"], rate)
        self.expect_refusal("as in 50M", *configure, "--copy-rate", 50)

    def test_budgets_that_make_no_sense_are_refused(self):
        self.expect_refusal("the least is 4 MiB", "up", "--data-dir", self.data, "--flash-size",
                            "8M")
        for flag in "--flash-size", "--index-size":
            self.expect_refusal(f"{flag} needs backend", "serve", "--data-dir", self.data,
                                "--roles", "frontend", flag, "1G")


if __name__ == "__main__":
    unittest.main()
