"""The config file and the membership file, as editors save them and as people paste them."""

import json
import unittest

from harness import Fawn, fawn_up, run_fawn, scratch_directory


def saved_forms(text):
    """Files that all say what `text` says."""
    yield from (text.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be"))
    for form in [
        text.replace("\n", "\r\n") + "\x1a",
        text.replace("\n", "\r"),
        text.rstrip(),
        "\n" + text.replace("\n", " \t\n\n  "),
        text.replace("\n", "  # why\n"),
        text.replace(" = ", "=").replace("replicas", "REPLICAS"),
        text.replace(" ", "\u00a0").replace("\n", "\u200b\n"),
        text.replace('"', "\u201c", 1).replace('"', "\u201d"),
    ]:
        yield form.encode()


class WrittenFiles(unittest.TestCase):
    def setUp(self):
        self.directory = scratch_directory(self.addCleanup)
        self.file = self.directory / "file"

    def ask(self, fawn, *words):
        done = run_fawn("cluster", *words, "--json", "--cluster", fawn.cluster)
        self.assertEqual(done.returncode, 0, done.stderr)
        return json.loads(done.stdout)

    def test_every_form_of_a_config_file_gives_the_same_node(self):
        text = '# A node\nlisten = 127.0.0.1:0\nreplicas = 1\nzone = "zürich"\nweight = 1.5\n'
        for number, form in enumerate(saved_forms(text)):
            self.file.write_bytes(form)
            fawn = Fawn(self.addCleanup, "serve", "--config", self.file, "--bootstrap",
                        "--data-dir", self.directory / str(number))
            status = self.ask(fawn, "status")
            [node] = status["nodes"]
            self.assertEqual((status["settings"]["replicas"], node["zone"], node["weight"]),
                             (1, "zürich", 1.5), form)
            fawn.kill()

    def test_every_form_of_a_membership_file_gives_the_same_plan(self):
        fawn = fawn_up(self.addCleanup, self.directory / "data")
        self.ask(fawn, "status", "--wait")
        text = '# The cluster\nreplicas = 2\nfront\n"backend1"\nbackend3\n'
        for form in saved_forms(text):
            self.file.write_bytes(form)
            steps = self.ask(fawn, "apply", self.file, "--dry-run")["steps"]
            self.assertEqual([step.split(",")[0] for step in steps],
                             ["Set replicas 2", "Remove backend2"], form)


if __name__ == "__main__":
    unittest.main()
