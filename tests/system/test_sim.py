"""`fawn sim`, as a user runs it."""

import json
import re
import subprocess
import unittest
from pathlib import Path

from selenium.webdriver.common.by import By

from browser import open_in_browser
from harness import SANITIZED, run_fawn, scratch_directory

TESTS = Path(__file__).resolve().parents[1]


class SimTest(unittest.TestCase):
    def setUp(self):
        self.folder = scratch_directory(self.addCleanup)

    def sim(self, *words, status=0):
        done = run_fawn("sim", *words)
        output = (done.stdout + done.stderr).decode()
        self.assertEqual(done.returncode, status, output)
        return done.stdout.decode() if status < 2 else output

    def write(self, text):
        path = self.folder / "input"
        path.write_text(text)
        return path


class Seeds(SimTest):
    def test_a_sweep_is_clean_and_causes_every_fault(self):
        seeds = 60 if SANITIZED else 300
        output = self.sim("--seeds", f"1..{seeds}")
        self.assertIn(f"\n{seeds} seeds", output)
        never = next(line for line in output.splitlines() if line.startswith("never reached"))
        if not SANITIZED:
            self.assertNotIn("fault ", never)

    def test_a_seed_gives_the_same_trace_in_every_process(self):
        swept = [json.loads(line) for line in self.sim("--seeds", "1..8", "--json").splitlines()]
        self.assertEqual(len({report["digest"] for report in swept}), 8)
        for report in swept:
            first, second = (self.sim("--seed", report["seed"], "--trace", "-", "--json")
                             for _ in range(2))
            self.assertGreater(first.count("\n"), 100)
            self.assertTrue(first == second, f"seed {report['seed']} gave two traces")
            # Neither tracing, nor the seeds that ran earlier in a process, may change a run.
            self.assertEqual(json.loads(first.splitlines()[-1]), report)

    def test_flags_override_what_the_seed_draws(self):
        report = json.loads(self.sim("--seed", 42, "--backends", 5, "--requests", 2000, "--json"))
        self.assertIn("backends=5", report["cluster"])
        self.assertGreaterEqual(report["requests"], 2000)

    def test_flags_that_make_no_sense_are_refused(self):
        for words, cause in [([], "give --seed N"),
                             (["--seeds", "9..1"], "rising order"),
                             (["--seeds", "1..2", "--trace", "-"], "a single run"),
                             (["--seed", 1, "--trace", self.folder / "no/out"], "cannot write"),
                             (["--check", self.folder / "none"], "cannot read")]:
            self.assertIn(cause, self.sim(*words, status=2))

    def test_every_mutation_still_applies(self):
        subprocess.run([TESTS / "mutations/run", "--apply"], check=True)


class Scripts(SimTest):
    def test_a_trace_shows_each_stage_of_the_manuals_table_and_no_other(self):
        manual = (TESTS.parent / "docs/architecture.md").read_text()
        table = manual.split("### The stages of a join and a leave")[1].split("\n#")[0]
        stages = re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE)
        self.assertEqual(len(stages), 8)
        trace = self.sim("--script", TESTS / "sim/scenarios/leave_and_replace.fawn", "--trace", "-")
        shown = re.findall(r"range [0-9a-f]{16}: (\w+)$", trace, re.MULTILINE)
        self.assertEqual(set(shown), set(stages))

    def test_every_scenario_passes(self):
        scripts = sorted((TESTS / "sim/scenarios").glob("*.fawn"))
        self.assertTrue(scripts)
        for script in scripts:
            with self.subTest(script.name):
                self.sim("--script", script, "--seeds", "1..2")

    def test_a_failure_names_its_step_and_the_command_that_replays_it(self):
        script = self.write("cluster nodes=3\nset k a\nexpect k is b\n")
        output = self.sim("--script", script, "--seeds", "7..7", status=1)
        self.assertIn("at step 2, 'expect k is b': get \"k\" -> \"a\"", output)
        self.assertIn(f"replay: fawn sim --script {script} --seed 7", output)

    def test_real_loss_of_data_is_caught(self):
        script = self.write("cluster managers=1 frontends=1 backends=1 replicas=1\n"
                            "set k a\nwipe b1\nrecover\n")
        self.assertIn("FAILED: at step 3, 'recover'", self.sim("--script", script, status=1))

    def test_a_bad_script_is_refused_before_it_runs(self):
        for text, cause in [("set k v", "comes first"),
                            ("cluster nodes=3", "no steps"),
                            ("cluster backends=3", "needs nodes=N"),
                            ("cluster nodes=3\ncrsh n1", "did you mean 'crash'"),
                            ("cluster nodes=3\ncrash n4", "no node has that name"),
                            ("cluster nodes=3\nadd n1", "a new name"),
                            ("cluster nodes=3\nset k", "expected 'set KEY VALUE'"),
                            ("cluster nodes=3\nwait soon", "'soon'")]:
            self.assertIn(cause, self.sim("--script", self.write(text), status=2))


class Histories(SimTest):
    def test_a_history_passes_until_an_old_read_is_repeated(self):
        path = self.folder / "history.jsonl"
        self.sim("--seed", 1, "--faults", 0, "--history", path)
        self.assertIn(": linearizable", self.sim("--check", path))

        requests = [json.loads(line) for line in path.read_text().splitlines()]
        self.assertTrue(any("old" in request for request in requests))
        end = max(request["end_ns"] for request in requests)
        stale = next(request for request in requests
                     if (request["op"], request["status"]) == ("get", "ok"))
        overwrite = {"op": "set", "key": stale["key"], "value": "last", "status": "ok",
                     "start_ns": end + 1, "end_ns": end + 2}
        requests += [overwrite, {**stale, "start_ns": end + 3, "end_ns": end + 4}]
        path.write_text("\n".join(map(json.dumps, requests)))
        verdict = json.loads(self.sim("--check", path, "--json", status=1))
        self.assertLessEqual(len(verdict["piece"]), 4)
        self.assertEqual(verdict["piece"][-1]["end_ns"], end + 4)

    def test_an_empty_history_is_no_pass(self):
        self.assertIn("no requests", self.sim("--check", self.write("\n"), status=2))


class Timeline(SimTest):
    def test_the_page_shows_faults_epochs_and_messages(self):
        script = self.write("cluster nodes=3\nset <script>k</script> v\nwait 1s\ncrash n2\nrecover")
        self.sim("--script", script, "--trace", self.folder / "out.html")
        browser = open_in_browser(self.addCleanup, (self.folder / "out.html").as_uri())

        def first(selector):
            return browser.find_element(By.CSS_SELECTOR, selector)

        self.assertIn("passed", first("pre").text)
        self.assertEqual(first(".names").text, "clientsn1n2n3")
        self.assertIn("<script>k</script>", first("p.request").get_attribute("textContent"))
        self.assertEqual(browser.find_elements(By.CSS_SELECTOR, "script, [src], link"), [])
        for kind, shown in [("epoch", "block"), ("message", "block"), ("control", "none")]:
            self.assertEqual(first(f"p.{kind}").value_of_css_property("display"), shown)
            first(f"label.{kind}").click()
            self.assertNotEqual(first(f"p.{kind}").value_of_css_property("display"), shown)

        browser.execute_script("arguments[0].dispatchEvent(new MouseEvent('click'))",
                               first("svg a.fault"))
        self.assertIn("crash", first("p:target").get_attribute("textContent"))


if __name__ == "__main__":
    unittest.main()
