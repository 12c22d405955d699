"""`fawn bench` against Fawn, memcached and Redis."""

import json
import signal
import socket
import subprocess
import sys
import time
import unittest
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

from harness import (FAWN, ClusterTest, Process, Wire, free_port, real_memcached, run_fawn,
                     scratch_directory)

SCRIPTS = Path(__file__).resolve().parents[2] / "tools" / "bench"
QUICK = ["--keys", 500, "--warm-up", 0, "--connections", 4]


class Bench(ClusterTest):
    flags = ("--resp", "127.0.0.1:0")

    def bench(self, server, *flags, status=0):
        result = run_fawn("bench", "--server", server, *QUICK, "--duration", "100ms", "--json",
                          *flags)
        self.assertEqual(result.returncode, status, result.stdout + result.stderr)
        return json.loads(result.stdout)["trials"]

    def test_each_workload_sends_its_mix(self):
        address = real_memcached(self.addCleanup)
        wire = self.enterContext(Wire(address))
        for workload, sets_a_get in [("get", 0), ("get-1k", 0), ("mix", 1 / 6), ("ycsb-a", 1),
                                     ("ycsb-b", 5 / 95), ("ycsb-c", 0), ("ycsb-d", 5 / 95),
                                     ("ycsb-f", 0.5)]:
            with self.subTest(workload):
                wire.ask(b"stats reset\r\n")
                self.bench(address, "--workload", workload, "--depth", 512)
                stats = wire.stats()
                self.assertAlmostEqual((stats["cmd_set"] - 500) / stats["cmd_get"], sets_a_get,
                                       delta=sets_a_get / 4)

    def test_twitters_shapes_send_their_commands_in_both_protocols(self):
        address = real_memcached(self.addCleanup)
        wire = self.enterContext(Wire(address))
        for workload, counter, share in [("twitter-52", "cas_hits", 0.02),
                                         ("twitter-19", "get_hits", 0.75),
                                         ("twitter-14", "cmd_get", 0.65),
                                         ("twitter-12", "get_hits", 0.2)]:
            with self.subTest(workload):
                wire.ask(b"stats reset\r\n")
                self.bench(address, "--workload", workload, "--depth", 512)
                stats = wire.stats()
                stats["cas_hits"] += stats["cas_badval"]
                sent = sum(stats[name] for name in ("cmd_get", "cmd_set", "delete_hits",
                                                    "delete_misses")) - 500
                self.assertAlmostEqual(stats[counter] / sent, share, delta=share / 2)
                self.bench(self.fawn.resp, "--protocol", "resp", "--workload", workload)

    def test_wrong_and_missing_values_are_counted(self):
        server = self.fawn.memcached
        self.bench(server, "--workload", "load", "--value-size", 10)
        [sound] = self.bench(server, "--workload", "verify", "--no-load", "--value-size", 10)
        self.assertEqual(sound["ops"], 500)
        [wrong] = self.bench(server, "--workload", "verify", "--no-load", "--width", 7, status=1)
        self.assertEqual((wrong["wrong_values"], wrong["misses"]), (500, 0))
        self.connect().ask(b"flush_all\r\n")
        [lost] = self.bench(server, "--workload", "verify", "--no-load", "--width", 7, status=1)
        self.assertEqual((lost["wrong_values"], lost["misses"]), (0, 500))

    def test_redis(self):
        port = free_port()
        redis = Process(self.addCleanup, ["redis-server", "--bind", "127.0.0.1", "--port", port,
                                          "--save", "", "--dir", self.directory.parent])
        redis.wait_for(lambda: "Ready to accept" in redis.output(), "Redis to serve")
        trials = self.bench(f"127.0.0.1:{port}", "--protocol", "resp", "--width", "1,8",
                            "--server-pid", redis.process.pid)
        for trial, width in zip(trials, [1, 8], strict=True):
            self.assertEqual(trial["ops"], width * trial["requests"])
            self.assertGreater(trial["server_cpu_us_per_op"], 0)

    def test_at_a_fixed_rate_a_pause_counts_against_every_request_that_was_due(self):
        self.bench(self.fawn.memcached, "--workload", "load")
        wire = self.connect()
        before = wire.stats()["get_hits"]
        words = ["bench", "--server", self.fawn.memcached, *QUICK, "--no-load", "--json",
                 "--rate", 1000, "--duration", "1s"]
        with subprocess.Popen([FAWN, *map(str, words)], stdout=subprocess.PIPE) as bench:
            self.fawn.wait_for(lambda: wire.stats()["get_hits"] > before + 10, "the load")
            self.fawn.pause()
            time.sleep(0.3)
            self.fawn.process.send_signal(signal.SIGCONT)
            [trial] = json.load(bench.stdout)["trials"]
        # Only four requests were in flight, but three hundred fell due.
        self.assertGreater(trial["latency_us"]["p90"], 100_000)
        self.assertLessEqual(trial["requests"], 1100)

    def test_the_report_plots_each_rate_of_a_sweep(self):
        page = scratch_directory(self.addCleanup) / "report.html"
        trials = self.bench(self.fawn.memcached, "--sweep", "--html", page)
        self.assertEqual([trial["rate"] for trial in trials],
                         sorted({trial["rate"] for trial in trials}))
        text = page.read_text()
        plot = ElementTree.fromstring(text[text.index("<svg"):text.index("</svg>")] + "</svg>")
        self.assertEqual([len(line.get("points").split()) for line in plot.iter("polyline")],
                         [7, 7, 7])

    def test_mistakes_get_one_line(self):
        server = ["--server", self.fawn.memcached]
        with socket.create_server(("127.0.0.1", 0)) as silent:
            address = "127.0.0.1:%d" % silent.getsockname()[1]
            self.check_refusal(["--server", address, "--timeout", "50ms"], "has not answered")
        self.check_refusal(["--server", address], address)
        self.check_refusal([*server, "--protocol", "resp"], "check --protocol")
        self.check_refusal([*server, "--width", "1,x"], "--width")
        self.check_refusal([*server, "--sweep", "--rate", 5], "drop --rate")
        self.check_refusal([*server, "--html", self.directory / "no" / "such"], "no/such")

    def check_refusal(self, flags, cause):
        result = run_fawn("bench", *flags)
        self.assertEqual(result.returncode, 2)
        [line] = result.stderr.decode().splitlines()
        self.assertIn(cause, line)


class StoreBench(unittest.TestCase):
    def measure(self, *flags):
        result = run_fawn("bench", "store", "--dir", scratch_directory(self.addCleanup), "--keys",
                          5000, "--time", "20ms", "--json", *flags)
        self.assertEqual(result.returncode, 0, result.stderr)
        report = json.loads(result.stdout)
        return report["stores"]["fawn"], {each["name"]: each for each in report["targets"]}

    def test_overwrites_are_measured_alone_after_their_warm_up(self):
        figures, targets = self.measure("--phases", "overwrite", "--passes", 2)
        self.assertEqual(figures["overwrites"], 10000)
        self.assertGreater(figures["overwrite_disk_ratio"], 1)
        self.assertIn("load_owed_megabytes", figures)
        self.assertNotIn("gets_per_second", figures)
        self.assertEqual(targets["write amplification"]["most"], 3.5)

    def test_under_a_byte_a_key_has_targets_of_its_own(self):
        figures, targets = self.measure("--phases", "gets", "--index-size", "4K")
        self.assertEqual(targets["RAM a key under gets, B"]["measured"],
                         figures["get_ram_bytes_per_key"])
        self.assertNotIn("device reads a miss", targets)


class Comparisons(unittest.TestCase):
    def test_each_script_lists_its_rows(self):
        for script, row in (("compare", "synced-overwrite +the same"),
                            ("membership", "light-load .* 30% of")):
            self.assertRegex(subprocess.check_output([SCRIPTS / script, "--help"], text=True), row)

    def run_script(self, script, *words):
        directory = scratch_directory(self.addCleanup)
        done = subprocess.run([SCRIPTS / script, "--build", Path(FAWN).parent, "--dir", directory,
                               *words], capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        self.assertEqual(list(directory.iterdir()), [])
        return done.stdout

    def test_a_small_drill_passes(self):
        printed = self.run_script("drill", "--gigabytes", "0.003", "--outage", "0.1",
                                  "--rate", "100")
        self.assertRegex(printed, r"replace it +[\d.]+ s\n(.*\n)*Passed")

    def test_the_drills_journal_notices_an_old_value(self):
        self.enterContext(mock.patch.object(sys, "path", [str(SCRIPTS), *sys.path]))
        from cluster.journal import Connection, Failure, Journal
        port = free_port()
        redis = Process(self.addCleanup, ["redis-server", "--bind", "127.0.0.1", "--port", port,
                                          "--dir", scratch_directory(self.addCleanup)])
        redis.wait_for(lambda: "Ready to accept" in redis.output(), "Redis to serve")
        client = self.enterContext(Connection(f"127.0.0.1:{port}"))
        journal = Journal(client, 100)
        journal.fill()
        key, old = next(item for item in journal.acknowledged.items() if item[1])
        journal.fill()
        self.assertEqual(journal.check_all(), client.dbsize())
        client.must([[b"SET", key, old]])
        self.assertRaisesRegex(Failure, key.decode(), journal.check_all)


if __name__ == "__main__":
    unittest.main()
