"""`fawn plan`, and the energy that `fawn bench` reads for it."""

import json
import os
import threading
import time
import unittest
from xml.etree import ElementTree

from harness import ClusterTest, run_fawn, scratch_directory

# Table 4 of the paper as printed: queries a joule, GB a watt, cost a GB, cost a query a second.
TABLE_4 = {
    "traditional-disk": ("6", "40", "0.26", "1.77"),
    "traditional-ssd": ("909", "0.72", "53", "0.04"),
    "traditional-dram": ("3.5K", "0.23", "59", "0.004"),
    "fawn-disk": ("12.5", "100", "0.20", "1.61"),
    "fawn-ssd": ("2.3K", "2.1", "16.9", "0.015"),
    "fawn-dram": ("6.6K", "0.13", "134", "0.003"),
}
COLUMNS = ("queries_per_joule", "gb_per_watt", "cost_per_gb", "cost_per_qps")
BOX = "[box]\nprice = 1000\nwatts = 50\ncapacity = 1TB\nqps = 100K\n"
SVG = "{http://www.w3.org/2000/svg}"


class PlanTest(unittest.TestCase):
    def setUp(self):
        self.folder = scratch_directory(self.addCleanup)

    def output(self, *words):
        done = run_fawn(*words)
        self.assertEqual((done.returncode, done.stderr), (0, b""))
        return done.stdout.decode()

    def error(self, *words):
        done = run_fawn(*words)
        self.assertEqual((done.returncode, done.stdout), (2, b""))
        return done.stderr.decode()

    def file(self, text, encoding="utf-8"):
        path = self.folder / "file"
        path.write_bytes(text.encode(encoding))
        return path

    def plans(self, data, qps, *flags):
        printed = self.output("plan", "--data", data, "--qps", qps, "--json", *flags)
        return json.loads(printed)["plans"]


class Model(PlanTest):
    def test_the_papers_table_4_follows_from_its_inputs(self):
        plans = {plan["profile"]: plan["one_node"] for plan in self.plans("1T", "1K")}
        self.assertEqual(plans.keys(), TABLE_4.keys())
        for name, row in TABLE_4.items():
            for column, printed in zip(COLUMNS, row):
                scale = 1000 if printed.endswith("K") else 1
                figure = printed.rstrip("K")
                last_digit = scale / 10 ** len(figure.partition(".")[2])
                found = plans[name][column]
                # This one cell of the paper takes 2 GB for 2 GiB.
                if (name, column) == ("fawn-dram", "cost_per_gb"):
                    self.assertAlmostEqual(found, 144.71)
                    found *= 1e9 / 2**30
                self.assertLess(abs(found - float(figure) * scale), last_digit, (name, column))

    def test_the_winners_are_those_that_the_paper_names(self):
        for data, qps, winner in [("10PB", "100K", "fawn-disk"), ("100GB", "1G", "fawn-dram"),
                                  ("100TB", "10M", "fawn-ssd"),
                                  ("10TB", "200M", "traditional-dram")]:
            self.assertEqual(self.plans(data, qps, "--replicas", 1)[0]["profile"], winner)

    def test_replicas_multiply_the_data_and_the_writes_but_not_the_gets(self):
        own = "--profiles", self.file(BOX)
        for data, qps, flags, nodes, limit in [
                ("10TB", "1K", [], 30, "data"), ("10.1TB", "1K", ["--replicas", 1], 11, "data"),
                ("1GB", "2M", [], 20, "queries"), ("1GB", "1K", [], 3, "replicas"),
                ("1GB", "2M", ["--write-share", 0.1], 24, "queries")]:
            plan, = self.plans(data, qps, *own, *flags)
            self.assertEqual((plan["nodes"], plan["limited_by"]), (nodes, limit))
        plan, = self.plans("1GB", "2M", *own, "--kwh-price", 0.25)
        self.assertAlmostEqual(plan["cost"], 20 * 1000 + 3 * 8760 * 0.25)
        self.assertEqual((plan["queries_per_joule"], plan["energy"]), (2000, "modelled"))

    def test_a_disk_holds_less_data_than_its_size(self):
        own = "--profiles", self.file(BOX.replace("capacity", "disk"))
        plan, = self.plans("1000TB", "3M", *own, "--write-share", 0.5, "--item-size", 100)
        needs = plan["each_node_needs"]
        self.assertTrue(1.2 * 3000 < plan["nodes"] < 2 * 3000, plan["nodes"])
        self.assertAlmostEqual(needs["disk_bytes"] / 1e12, 1, places=2)
        self.assertTrue(2 < needs["index_bytes"] * plan["nodes"] / 3e13 <= 4, needs)
        self.assertAlmostEqual(needs["written_bytes_per_second"] * plan["nodes"] / 4.5e8,
                               needs["write_amplification"])

    def test_a_smaller_index_costs_writes_and_then_nodes(self):
        flags = "--profiles", self.file(BOX), "--replicas", 1, "--item-size", 100
        usual, lean, least = (self.plans("10TB", "1K", *flags, *budget)[0] for budget in (
            [], ["--index-size", "15GB"], ["--index-size", "1GB"]))
        self.assertEqual([plan["limited_by"] for plan in (usual, lean, least)],
                         ["data", "data", "index"])
        self.assertEqual(usual["nodes"], lean["nodes"])
        self.assertTrue(50 < least["nodes"] < 100, least["nodes"])
        writes = [plan["each_node_needs"]["write_amplification"] for plan in (usual, lean, least)]
        self.assertTrue(writes[0] < writes[1] < writes[2], writes)
        for flag in "--item-size", "--index-size":
            self.assertIn(flag, self.error("plan", "--data", "1T", "--qps", 1, flag,
                                           0 if flag == "--item-size" else 3))

    def test_the_table_says_that_its_prices_are_examples(self):
        text = self.output("plan", "--data", "10T", "--qps", "2M")
        self.assertRegex(text, r"ENERGY\nfawn-ssd +[\d,]+ +data( +[\d,.]+){4} +modelled")
        self.assertRegex(text, r"WRITTEN A SECOND\nfawn-ssd +29.8 GiB ")
        self.assertIn("Examples only", text)
        self.assertIn("give both --data and --qps", self.error("plan", "--data", "10T"))

    def test_the_map_has_a_region_for_each_winner_and_marks_the_load(self):
        path = self.folder / "map.svg"
        profiles = self.file(BOX + BOX.replace("box", "never").replace("1000", "2000")
                             + "[<b>&]\nprice = 1000\nwatts = 50\ncapacity = 1GB\nqps = 10M\n")
        for data, qps, winner in [("100G", "900G", "<b>&"), (1, 1, "box"), ("900P", 1, "box")]:
            self.plans(data, qps, "--profiles", profiles, "--svg", path)
            svg = ElementTree.parse(path)
            self.assertEqual([each.text for each in svg.iter(SVG + "title")], ["box", "<b>&"])
            self.assertIn(f"your load: {winner}", [each.text for each in svg.iter(SVG + "text")])
        self.assertIn("cannot write", self.error("plan", "--data", "1T", "--qps", 1,
                                                 "--svg", self.folder / "absent" / "map.svg"))


class Profiles(PlanTest):
    def test_the_printed_examples_give_the_same_plans_as_saved_on_windows_too(self):
        examples = self.output("plan", "examples")
        for text, encoding in [(examples, "utf-8"), (examples.replace("\n", "\r\n"), "utf-16")]:
            self.assertEqual(self.plans("10T", "2M", "--profiles", self.file(text, encoding)),
                             self.plans("10T", "2M"))

    def test_a_mistake_is_named_with_its_line(self):
        for text, cause in [
                ("", "has no profile"), ("price = 1", ":1: price belongs under a [NAME] line"),
                ("format = 2\n" + BOX, ":1: this release reads format 1"),
                (BOX + BOX, ":6: there is already a profile named box"),
                (BOX + "qps = 1", ":6: [box] has qps twice"),
                (BOX + "watt = 1", ":6: watt = 1: unknown name; did you mean watts?"),
                (BOX + "disk = 2TB", ":6: disk = 2TB: give disk or capacity, not both"),
                (BOX + "[other", ":6: expected [NAME] or name = value"),
                (BOX.replace("watts = 50\n", ""), "[box] has no watts"),
                (BOX.replace("1000", "1,000"), ":2: price = 1,000: expected a number"),
                (BOX.replace("50", "0"), ":3: watts = 0: expected a number from 0.01"),
                (BOX.replace("1TB", "32"), ":4: capacity = 32: expected a size"),
                (BOX.replace("100K", "0"), ":5: qps = 0: expected a rate")]:
            self.assertIn(cause, self.error("plan", "--data", "1T", "--qps", 1,
                                            "--profiles", self.file(text)))


class FromABenchmark(PlanTest, ClusterTest):
    flags = ("--backends", 1)
    hardware = ("--price", 900, "--capacity", "1T")

    def bench(self, *flags):
        return self.file(self.output(
            "bench", "--server", self.fawn.memcached, "--keys", 100, "--warm-up", 0,
            "--duration", "300ms", "--connections", "1,4", "--json", *flags))

    def burn(self):
        """A directory like the kernel's, whose package counts 40 W."""
        zone = self.folder / "powercap" / "intel-rapl:0"
        zone.mkdir(parents=True)
        (zone / "name").write_text("package-0\n")
        (zone / "max_energy_range_uj").write_text("262143328850\n")
        (zone / "energy_uj").write_text("0\n")
        start, stop = time.monotonic(), threading.Event()

        def count():
            while not stop.wait(0.002):
                (zone / "next").write_text(f"{int(40e6 * (time.monotonic() - start))}\n")
                os.replace(zone / "next", zone / "energy_uj")
        thread = threading.Thread(target=count)
        thread.start()
        self.addCleanup(thread.join)
        self.addCleanup(stop.set)
        return zone.parent

    def plan_with(self, profile):
        return self.plans("1G", "1", "--replicas", 1, "--profiles", self.file(profile))[0]

    def test_a_result_fills_in_the_rate_and_the_watts(self):
        path = self.bench("--powercap", self.burn())
        best = max(json.loads(path.read_text())["trials"], key=lambda row: row["ops_per_second"])
        watts = best["rapl_joules"] / best["seconds"]
        self.assertTrue(10 < watts < 100, watts)
        stated = self.output("plan", "profile", "mine", path, *self.hardware, "--watts", 7)
        plan = self.plan_with(self.output("plan", "profile", "mine", path, *self.hardware))
        self.assertEqual((plan["profile"], plan["energy"], plan["purchase"]), ("mine", "rapl", 900))
        self.assertAlmostEqual(plan["watts"], watts, delta=0.01)
        self.assertAlmostEqual(plan["one_node"]["queries_per_joule"] * plan["watts"],
                               best["ops_per_second"], delta=1)
        plan = self.plan_with(stated)
        self.assertEqual((plan["energy"], plan["watts"]), ("modelled", 7))

    def test_a_result_that_cannot_fill_a_profile_is_refused(self):
        self.assertIn("has no RAPL counters", self.error("bench", "--server", self.fawn.memcached,
                                                         "--powercap", self.folder))
        result = json.loads(self.bench().read_text())
        row = {**result["trials"][0], "rapl_joules": None}
        for change, cause in [({"trials": [row]}, "no energy from RAPL; give --watts"),
                              ({"trials": [{**row, "errors": 1}]}, "no row free of errors"),
                              ({"trials": [{}]}, "is not what `fawn bench --json` prints"),
                              ({"server": "a:1,b:1"}, "a profile is one node")]:
            path = self.file(json.dumps({**result, **change}))
            self.assertIn(cause, self.error("plan", "profile", "mine", path, *self.hardware))


if __name__ == "__main__":
    unittest.main()
