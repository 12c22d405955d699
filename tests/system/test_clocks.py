"""Wall clocks that are wrong, on real processes."""

import glob
import json
import re
import unittest
import urllib.request

from harness import PATIENCE, SANITIZED, Fawn, Wire, scratch_directory
from nodes import Cluster

KEYS = 600


def keys(batch):
    return [b"%s-%d" % (batch, number) for number in range(KEYS)]


@unittest.skipIf(SANITIZED, "libfaketime and the sanitizers cannot both be loaded first")
class Clocks(unittest.TestCase):
    def setUp(self):
        libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
        if not libraries:
            self.skipTest("libfaketime is not installed")
        self.offset = scratch_directory(self.addCleanup) / "offset"
        self.set_clock("+0")
        self.environment = (f"LD_PRELOAD={libraries[0]}", f"FAKETIME_TIMESTAMP_FILE={self.offset}",
                            "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1")

    def set_clock(self, text):
        self.offset.with_suffix(".new").write_text(text)
        self.offset.with_suffix(".new").rename(self.offset)

    def store(self, node, batch):
        with Wire(node.memcached) as wire:
            sets = b"".join(b"set %s 0 1800 900\r\n%900d\r\n" % (key, 0) for key in keys(batch))
            self.assertEqual(wire.ask(sets), b"STORED\r\n" * KEYS)

    def count(self, node, batch):
        with Wire(node.memcached) as wire:
            return wire.ask(b"get %s\r\n" % b" ".join(keys(batch))).count(b"VALUE")

    def test_one_wrong_clock_makes_no_key_expire_early(self):
        cluster = Cluster(self)
        node = cluster.nodes[2]
        self.assertEqual(node.fawn.stop(), 0)
        node.environment = self.environment
        node.start().fawn.wait_until_serving()
        cluster.wait_until_healthy("abc")
        self.store(node, b"right")
        for text, word, skew_ms in (("+1h", "ahead of", 3_600_000), ("-1h", "behind", -3_600_000)):
            self.set_clock(text)
            self.store(node, text.encode())
            self.assertEqual((self.count(node, b"right"), self.count(node, text.encode())),
                             (KEYS, KEYS))
            cluster.wait_until(lambda: f"s {word} the other nodes'" in node.fawn.output())
            status = json.loads(cluster.run("status", "--json").stdout)
            skews = {each["name"]: each["clock_skew_ms"] for each in status["nodes"]}
            self.assertEqual((skews["a"], skews["b"]), (0, 0))
            self.assertAlmostEqual(skews["c"], skew_ms, delta=60_000)
            self.assertRegex(cluster.run("status").stdout.decode(), f"clock of c is .* s {word}")
            said = node.fawn.output().count("agrees with the other nodes' again")
            self.set_clock("+0")
            cluster.wait_until(
                lambda: node.fawn.output().count("agrees with the other nodes' again") > said)
        self.assertEqual([self.count(node, batch) for batch in (b"right", b"+1h", b"-1h")],
                         [KEYS] * 3)

    def test_compaction_keeps_keys_while_the_only_clock_leaps_ahead(self):
        fawn = Fawn(self.addCleanup, "up", "--data-dir", scratch_directory(self.addCleanup),
                    "--memcached", "127.0.0.1:0", "--listen", "127.0.0.1:0",
                    "--http", "127.0.0.1:0", "--segment-size", "64K", "--cache-size", "0",
                    prefix=("env", *self.environment)).wait_until_serving()
        self.store(fawn, b"session")
        self.set_clock("+2h")

        def overwrite_until_compacted():
            with Wire(fawn.memcached) as wire:
                sets = b"set churn 0 0 4000\r\n%4000d\r\n" % 0 * 20
                self.assertEqual(wire.ask(sets), b"STORED\r\n" * 20)
            with urllib.request.urlopen(fawn.announced("dashboard") + "/metrics",
                                        timeout=PATIENCE) as page:
                counts = re.findall(r"^fawn_store_compactions_total\S* (\d+)$",
                                    page.read().decode(), re.MULTILINE)
            return len(counts) == 3 and min(map(int, counts)) >= 10

        fawn.wait_for(overwrite_until_compacted, "each back-end to compact")
        self.set_clock("+0")
        self.assertEqual(self.count(fawn, b"session"), KEYS)


if __name__ == "__main__":
    unittest.main()
