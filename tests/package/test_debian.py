"""The .deb, unpacked under a scratch root, and `cmake --install`."""

import gzip
import re
import shlex
import subprocess
import unittest
from pathlib import Path

import harness
from harness import Process, Wire, free_port, scratch_directory

BUILD = Path(harness.FAWN).parent


def output_of(*command, stdin=None):
    done = subprocess.run([*map(str, command)], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


class DebianPackage(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.work = scratch_directory(cls.addClassCleanup)
        output_of("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", cls.work,
                  "-D", "CPACK_COMPONENTS_ALL=command;settings")
        [cls.package] = cls.work.glob("fawn_*.deb")
        cls.root = cls.work / "root"
        output_of("dpkg-deb", "--raw-extract", cls.package, cls.root)
        cls.fawn = cls.root / "usr/bin/fawn"
        cls.unit = (cls.root / "usr/lib/systemd/system/fawn.service").read_text()

    def test_it_depends_on_the_package_of_every_library_that_it_links(self):
        depends = output_of("dpkg-deb", "--field", self.package, "Depends")
        needed = re.findall(r"NEEDED\s+(\S+)", output_of("objdump", "-p", self.fawn))
        self.assertIn("libcaf_core", " ".join(needed))
        for library in needed:
            owners = re.findall(r"^([^:\s]+):", output_of("dpkg", "-S", f"*/{library}"), re.M)
            self.assertTrue(set(owners) & set(re.split(r"[\s,]+", depends)), library)

    def test_the_config_is_a_conffile_and_the_units_user_is_made(self):
        self.assertEqual((self.root / "DEBIAN/conffiles").read_text(), "/etc/fawn/fawn.conf\n")
        user = re.search(r"^User=(.*)", self.unit, re.M)[1]
        made = output_of("systemd-sysusers", "--dry-run", f"--root={self.root}", "fawn.conf")
        self.assertIn(f"Creating user '{user}'", made)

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

    def test_three_nodes_run_from_the_units_command_and_the_sample_config(self):
        sample = (self.root / "etc/fawn/fawn.conf").read_text()
        command = re.search(r"^ExecStart=fawn (.*) /etc/fawn/fawn.conf$", self.unit, re.M)[1]
        addresses = [(f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}") for _ in range(3)]
        nodes = []
        for number, (listen, memcached) in enumerate(addresses):
            text = (sample.replace("/var/lib/fawn", f"{self.work}/node{number}")
                    .replace("127.0.0.1:7400", listen).replace("127.0.0.1:11211", memcached))
            text = (re.sub("#join = .*", f"join = {addresses[0][0]}", text) if number
                    else text.replace("#bootstrap", "bootstrap"))
            config = self.work / f"node{number}.conf"
            config.write_text(text)
            nodes.append(Process(self.addCleanup, [self.fawn, *command.split(), config]))
            nodes[-1].wait_for(lambda: listen in nodes[-1].output(), "it to start")
        output_of(self.fawn, "cluster", "status", "--wait", "--cluster", addresses[0][0])
        output_of(self.fawn, "put", "greeting", "hello", "--cluster", addresses[0][0])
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
