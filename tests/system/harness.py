"""Real processes for the system tests. Each listens on loopback, on a port that was free."""

import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

FAWN = os.environ.get("FAWN", str(Path(__file__).resolve().parents[2] / "build" / "fawn"))
SANITIZED = bool(os.environ.get("FAWN_SANITIZE"))
# ThreadSanitizer is far slower than the other sanitizers at copying large values.
SLOWDOWN = 4 if os.environ.get("FAWN_SANITIZE") == "thread" else 1
PATIENCE = 60 * SLOWDOWN
LONG_REQUEST_TIMEOUT = ("--request-timeout", f"{50 * SLOWDOWN}s")


def wait_until(condition, what, patience=PATIENCE):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.01)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def split_address(address):
    host, port = address.rsplit(":", 1)
    return host.strip("[]"), int(port)


def run_fawn(*words, stdin=b"", program=FAWN):
    """Runs a subcommand to its end."""
    return subprocess.run([program, *map(str, words)], input=stdin, capture_output=True,
                          timeout=5 * PATIENCE)


class Wire:
    """A connection that sends and reads raw bytes."""

    def __init__(self, address):
        self.socket = socket.create_connection(split_address(address), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")

    def send(self, data):
        self.socket.sendall(data)

    def ask(self, data):
        """Every reply to some text commands."""
        self.send(data + b"mn\r\n")
        return self.read_until(b"MN\r\n")

    def read_until(self, end):
        """Without `end`, which must be the last thing that the server sends."""
        data = bytearray()
        while not data.endswith(end):
            more = self.reader.read1(1 << 20)
            if not more:
                raise ConnectionError(f"closed after {bytes(data[-200:])!r}")
            data += more
        return bytes(data[:-len(end)])

    def stats(self):
        lines = self.ask(b"stats\r\n").decode().splitlines()[:-1]
        return {name: int(value) if value.isdigit() else value
                for _, name, value in (line.split(" ", 2) for line in lines)}

    def close(self):
        self.reader.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Process:
    """A server that is killed, if it still runs, when its test ends."""

    def __init__(self, add_cleanup, command):
        self.log = tempfile.NamedTemporaryFile(prefix="fawn-test-")
        self.process = subprocess.Popen([*map(str, command)], stdin=subprocess.DEVNULL,
                                        stdout=self.log, stderr=subprocess.STDOUT)
        add_cleanup(self.log.close)
        add_cleanup(self.kill)

    def output(self):
        return Path(self.log.name).read_text(errors="replace")

    def wait_for(self, condition, what):
        def check():
            if self.process.poll() is not None:
                raise AssertionError(f"exit {self.process.returncode}:\n{self.output()}")
            return condition()
        return wait_until(check, what)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Sends SIGTERM, and returns the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def pause(self):
        """SIGSTOP reaches one thread, and the others run on until that one has had a CPU."""
        self.process.send_signal(signal.SIGSTOP)

        def is_stopped(task):
            try:
                stat = (task / "stat").read_text()
            except OSError:
                return True
            return "(fawn" not in stat or stat.rpartition(") ")[2][0] == "T"
        wait_until(lambda: all(map(is_stopped, Path(f"/proc/{self.process.pid}/task").iterdir())),
                   "it to pause")

    def resident_bytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024


def answers(address, request, reply):
    try:
        with Wire(address) as wire:
            return wire.ask(request) == reply
    except OSError:
        return False


class Fawn(Process):
    """`fawn up` or `fawn serve`, started with `words`."""

    def __init__(self, add_cleanup, *words, prefix=(), program=FAWN):
        # So that a test is the same on a machine with any number of cores.
        is_node = program == FAWN and words[0] in ("up", "serve")
        shards = ("--threads", 2) if is_node and "--threads" not in words else ()
        super().__init__(add_cleanup, [*prefix, program, *words, *shards])

    def announced(self, word):
        """The address that it prints on the first line that begins with `word`."""
        pattern = re.compile(rf"^\s*{word}\b.*?(\S+:\d+)\b.*\n", re.MULTILINE | re.IGNORECASE)
        return self.wait_for(lambda: pattern.search(self.output()), f"its {word} address")[1]

    @property
    def memcached(self):
        return self.announced("memcached")

    @property
    def resp(self):
        return self.announced("resp")

    @property
    def cluster(self):
        return self.announced("cluster")

    def wait_until_serving(self):
        keys = b" ".join(b"absent-%d" % number for number in range(200))
        address = self.memcached
        self.wait_for(lambda: answers(address, b"get %s\r\n" % keys, b"END\r\n"), "it to serve")
        return self


def scratch_directory(add_cleanup):
    path = Path(tempfile.mkdtemp(prefix="fawn-test-"))
    add_cleanup(shutil.rmtree, path)
    return path


def fawn_up(add_cleanup, directory, *flags, program=FAWN):
    """A whole cluster in one process, ready to serve."""
    return Fawn(add_cleanup, "up", "--data-dir", directory, "--memcached", "127.0.0.1:0",
                "--listen", "127.0.0.1:0", *flags, program=program).wait_until_serving()


def fawn_with_password(add_cleanup, directory, password_file):
    """Like fawn_up(), with a Redis port too. It serves once it has announced its addresses."""
    return Fawn(add_cleanup, "up", "--data-dir", directory, "--listen", "127.0.0.1:0",
                "--memcached", "127.0.0.1:0", "--resp", "127.0.0.1:0",
                "--password-file", password_file)


def real_memcached(add_cleanup):
    """Starts memcached, and returns its address."""
    port = free_port()
    user = ["-u", "root"] if os.geteuid() == 0 else []
    server = Process(add_cleanup, ["memcached", "-l", "127.0.0.1", "-p", port, "-t", 1, *user])
    address = f"127.0.0.1:{port}"
    server.wait_for(lambda: answers(address, b"", b""), "memcached to serve")
    return address


class ClusterTest(unittest.TestCase):
    """Tests that share one `fawn up`, which must still stop cleanly after them."""

    flags = ()

    @classmethod
    def setUpClass(cls):
        cls.directory = scratch_directory(cls.addClassCleanup) / "data"
        cls.fawn = fawn_up(cls.addClassCleanup, cls.directory, *cls.flags)

    @classmethod
    def tearDownClass(cls):
        status = cls.fawn.stop()
        assert status == 0, f"exit {status}:\n{cls.fawn.output()}"

    def connect(self):
        return self.enterContext(Wire(self.fawn.memcached))
