"""The Debian packages, installed by dpkg under a scratch root, and `cmake --install`."""

import gzip
import json
import os
import re
import shlex
import subprocess
import unittest
from pathlib import Path

import harness
from harness import PATIENCE, Process, Wire, free_port, scratch_directory

BUILD = Path(harness.FAWN).parent


def output_of(*command, stdin=None):
    done = subprocess.run([*map(str, command)], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def dpkg(root, *words):
    """The packages that ours depend on are the host's, which the scratch root does not know."""
    (root / "var/lib/dpkg").mkdir(parents=True, exist_ok=True)
    return output_of("env", f"PATH={os.environ['PATH']}:/usr/sbin:/sbin", "dpkg", f"--root={root}",
                     f"--log={root}/dpkg.log", "--path-include=*",
                     "--force-depends,not-root,script-chrootless", *words)


class DebianPackage(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.work = scratch_directory(cls.addClassCleanup)
        output_of("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", cls.work)
        [cls.package] = cls.work.glob("fawn_*.deb")
        [cls.libraries] = cls.work.glob("libfawn-dev_*.deb")
        cls.root = cls.work / "root"
        dpkg(cls.root, "--install", cls.package, cls.libraries)
        cls.fawn = cls.root / "usr/bin/fawn"
        cls.unit = (cls.root / "usr/lib/systemd/system/fawn.service").read_text()

    def assert_depends_on_owners(self, package, files):
        depends = re.split(r"[\s,]+", output_of("dpkg-deb", "--field", package, "Depends"))
        owned = output_of("dpkg", "--search", *(f"*/{file}" for file in files))
        for file in files:
            owners = re.findall(rf"^([^:\s]+):.*/{re.escape(file)}$", owned, re.M)
            self.assertTrue(set(owners) & set(depends), f"{package.name} needs {owners}")

    def test_the_command_depends_on_the_package_of_every_library_that_it_links(self):
        needed = re.findall(r"NEEDED\s+(\S+)", output_of("objdump", "-p", self.fawn))
        self.assertIn("libcaf_core", " ".join(needed))
        self.assert_depends_on_owners(self.package, needed)

    def test_the_libraries_depend_on_the_package_of_everything_that_their_users_link(self):
        exported = "".join(path.read_text() for path in self.root.rglob("Fawn*Targets.cmake"))
        lists = " ".join(re.findall(r'INTERFACE_LINK_LIBRARIES "(.*)"', exported))
        names = {name.split("::")[0].lower() for name in
                 re.findall(r"[\w:+-]+", lists.replace("LINK_ONLY:", ""))} - {"fawn", "threads"}
        self.assertLessEqual({"fmt", "uring", "capnp", "raft"}, names)
        self.assert_depends_on_owners(self.libraries, [f"lib{name}.so" for name in names])

    def test_installing_makes_the_units_user(self):
        user = re.search(r"^User=(.*)", self.unit, re.M)[1]
        self.assertRegex((self.root / "etc/passwd").read_text(), rf"(?m)^{user}:.*:/var/lib/fawn:")

    def test_an_upgrade_keeps_the_config_and_a_purge_keeps_the_data(self):
        root = self.work / "upgraded"
        self.assertIn("systemctl enable", dpkg(root, "--install", self.package))
        config, data = root / "etc/fawn/fawn.conf", root / "var/lib/fawn/data"
        config.write_text("zone = mine\n")
        data.mkdir(parents=True)
        self.assertIn("one host at a time", dpkg(root, "--install", self.package))
        self.assertEqual(config.read_text(), "zone = mine\n")
        dpkg(root, "--purge", "fawn")
        self.assertEqual([path.exists() for path in (root / "usr/bin/fawn", config, data)],
                         [False, False, True])

    def test_the_unit_is_valid_and_confined(self):
        unit = self.work / "fawn.service"
        unit.write_text(self.unit.replace("ExecStart=fawn", f"ExecStart={self.fawn}"))
        self.assertNotIn("fawn", output_of("systemd-analyze", "verify", "--man=no", unit))
        output_of("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)

    def test_the_man_page_has_every_command_with_its_flags(self):
        roff = gzip.decompress((self.root / "usr/share/man/man1/fawn.1.gz").read_bytes()).decode()
        self.assertEqual(output_of("groff", "-man", "-Tutf8", "-ww", "-z", stdin=roff), "")
        page = output_of("groff", "-man", "-Tascii", "-P-cbou", stdin=roff)
        listing = output_of(self.fawn, "--help").split("Commands:\n")[1].split("\n\n")[0]
        for name in (re.split(r"\s\s+", line.strip())[0] for line in listing.splitlines()):
            section = re.split(r"\n   fawn ", page.split(f"\n   fawn {name} [OPTIONS]")[1])[0]
            usage = output_of(self.fawn, *name.split(), "--help")
            for flag in set(re.findall(r"^  (--[\w-]+)", usage, re.M)) - {"--help"}:
                self.assertIn(flag, section, name)

    def test_bash_completes_commands_flags_and_choices(self):
        script = self.root / "usr/share/bash-completion/completions/fawn"
        for line, offers in [
            ("fawn ba", "backup"),
            ("fawn cluster re", "remove replace"),
            ("fawn cluster status --w", "--wait"),
            ("fawn export --format ", "jsonl csv tsv"),
            ("fawn serve --bootstrap --durability b", "buffered"),
            ("fawn restore ", ""),
        ]:
            words = line.split(" ")
            shown = output_of("bash", "-uc", f"""source {script}; COMP_WORDS=({shlex.join(words)})
                              COMP_CWORD={len(words) - 1}; _fawn; echo ${{COMPREPLY[*]}}""")
            self.assertEqual(shown.strip(), offers, line)

    def test_three_nodes_run_from_the_unit_and_the_sample_config_and_restart_in_turn(self):
        sample = (self.root / "etc/fawn/fawn.conf").read_text()
        command = re.search(r"^ExecStart=fawn (.*) /etc/fawn/fawn.conf$", self.unit, re.M)[1]
        addresses = [(f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}") for _ in range(3)]

        def start(number):
            listen, memcached = addresses[number]
            text = (sample.replace("/var/lib/fawn", f"{self.work}/node{number}")
                    .replace("127.0.0.1:7400", listen).replace("127.0.0.1:11211", memcached))
            text = (re.sub("#join = .*", f"join = {addresses[0][0]}", text) if number
                    else text.replace("#bootstrap", "bootstrap"))
            config = self.work / f"node{number}.conf"
            config.write_text(text)
            return Process(self.addCleanup, [self.fawn, *command.split(), config])

        def epoch_once_healthy(number):
            return json.loads(subprocess.check_output(
                [self.fawn, "cluster", "status", "--wait", "--json", "--timeout", "30s",
                 "--cluster", addresses[number][0]], timeout=PATIENCE))["epoch"]

        nodes = [start(number) for number in range(3)]
        epoch = epoch_once_healthy(0)
        output_of(self.fawn, "put", "greeting", "hello", "--cluster", addresses[0][0])
        for number in range(3):
            self.assertEqual(nodes[number].stop(), 0)
            nodes[number] = start(number)
            before, epoch = epoch, epoch_once_healthy(1)
            self.assertGreater(epoch, before, "it was called healthy before it had rejoined")
        self.assertEqual(nodes[0].stop(), 0)
        with Wire(addresses[2][1]) as wire:
            self.assertEqual(wire.ask(b"mg greeting v\r\n"), b"VA 5\r\nhello\r\n")

    def test_every_setting_that_the_sample_config_shows_exists(self):
        flags = output_of(self.fawn, "serve", "--help")
        names = re.findall(r"^#?([\w-]+) = ", (self.root / "etc/fawn/fawn.conf").read_text(), re.M)
        self.assertIn("join", names)
        for name in names:
            self.assertIn(f"\n  --{name} ", flags)

    def test_cmake_installs_within_its_prefix(self):
        stage = self.work / "stage"
        output_of("env", f"DESTDIR={stage}", "cmake", "--install", BUILD, "--prefix", "/opt/fawn")
        self.assertEqual([path.name for path in stage.iterdir()], ["opt"])
        self.assertRegex(output_of(stage / "opt/fawn/bin/fawn", "--version"), "^fawn ")
        for file in "share/man/man1/fawn.1.gz", "include/fawn/store.hpp":
            self.assertTrue((stage / "opt/fawn" / file).is_file(), file)


if __name__ == "__main__":
    unittest.main()
