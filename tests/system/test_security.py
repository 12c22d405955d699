"""TLS, certificates and --insecure, with real processes and real clients."""

import json
import shutil
import socket
import ssl
import subprocess
import unittest
from urllib.request import HTTPSHandler, ProxyHandler, build_opener

import redis
from pymemcache.client.base import Client as Memcache

from harness import PATIENCE, Fawn, Wire, run_fawn, scratch_directory, split_address, wait_until
from nodes import Network

ANY_PORT = "127.0.0.1:0"
PORTS = ("cluster", "memcached", "resp", "dashboard")


def make_certs(directory, *flags):
    done = run_fawn("certs", directory, *flags)
    assert done.returncode == 0, done.stderr
    return directory


def tls_context(trusted, holder=None):
    context = ssl.create_default_context(cafile=trusted / "ca.crt")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    if holder:
        context.load_cert_chain(holder / "tls.crt", holder / "tls.key")
    return context


def address_of(fawn, port):
    return fawn.announced(port).split("//")[-1]


def read_to_end(connection):
    data = b""
    while more := connection.recv(4096):
        data += more
    return data


class SecurityTest(unittest.TestCase):
    def setUp(self):
        self.directory = scratch_directory(self.addCleanup)
        self.certs = make_certs(self.directory / "certs")
        self.password = self.directory / "password"
        self.password.write_text("sesame\n")

    def up(self, *flags):
        self.fawn = Fawn(self.addCleanup, "up", "--data-dir", self.directory / "data",
                         "--backends", 1, "--listen", ANY_PORT, "--memcached", ANY_PORT,
                         "--resp", ANY_PORT, "--http", ANY_PORT, *flags)
        self.cluster = self.fawn.cluster

    def up_with_tls(self, *flags):
        self.up("--tls-dir", self.certs / "localhost", *flags)

    def run_as(self, holder, *words):
        return run_fawn(*words, "--cluster", self.cluster, "--tls-dir", self.certs / holder)

    def connect(self, port, context=None):
        connection = socket.create_connection(split_address(address_of(self.fawn, port)), PATIENCE)
        if context:
            connection = context.wrap_socket(connection, server_hostname="127.0.0.1")
        return self.enterContext(connection)

    def redis_cli(self, *words):
        host, port = split_address(self.fawn.resp)
        command = ["redis-cli", "-h", host, "-p", port, "--tls", "--cacert", self.certs / "ca.crt"]
        return subprocess.run([*map(str, [*command, *words])], capture_output=True,
                              timeout=PATIENCE).stdout

    def assert_refused(self, done, cause):
        self.assertEqual(done.returncode, 2, done.stdout)
        self.assertIn(cause, done.stderr.decode())

    def assert_logged(self, text):
        self.fawn.wait_for(lambda: text in self.fawn.output(), f"'{text}' in the log")


class Clients(SecurityTest):
    def test_every_protocol_reads_and_writes_with_a_certificate(self):
        self.up_with_tls("--threads", 2)
        client = self.certs / "client"
        context = tls_context(self.certs, client)
        large = bytes(range(256)) * 4000
        memcache = Memcache(split_address(self.fawn.memcached), tls_context=context,
                            default_noreply=False)
        self.addCleanup(memcache.close)
        self.assertTrue(memcache.set("large", large))
        self.assertEqual(self.run_as("client", "get", "large").stdout, large)

        self.assertEqual(self.run_as("client", "put", "n", 41).returncode, 0)
        self.assertEqual(
            self.redis_cli("--cert", client / "tls.crt", "--key", client / "tls.key", "incr", "n"),
            b"42\n")
        self.assertEqual(memcache.get_many(["n", "large"]), {"n": b"42", "large": large})
        with redis.Redis(*split_address(self.fawn.resp), ssl=True, ssl_ca_certs=client / "ca.crt",
                         ssl_certfile=client / "tls.crt", ssl_keyfile=client / "tls.key") as python:
            self.assertEqual(python.mget("n", "large"), [b"42", large])
        python.connection_pool.disconnect()

        backup = self.run_as("client", "backup", self.directory / "backup")
        self.assertEqual(backup.returncode, 0, backup.stderr)
        opener = build_opener(ProxyHandler({}), HTTPSHandler(context=context))
        with opener.open(self.fawn.announced("dashboard") + "/metrics") as page:
            self.assertIn(b"fawn_connections", page.read())
        self.assertEqual(self.fawn.stop(), 0)

    def test_no_port_takes_a_missing_foreign_or_expired_certificate(self):
        make_certs(self.certs, "--clients", "brief", "--valid-for", "1s")
        foreign = make_certs(self.directory / "foreign") / "client"
        self.up_with_tls()
        wait_until(lambda: b"has expired" in self.run_as("brief", "get", "k").stderr, "expiry")
        for holder, alert, cause in [(None, "certificate required", "it gave no certificate"),
                                     (foreign, "decrypt error|unknown ca", "signed by another CA"),
                                     (self.certs / "brief", "expired", "has expired")]:
            for port in PORTS:
                with self.subTest(port=port, cause=cause):
                    connection = self.connect(port, tls_context(self.certs, holder))
                    self.assertRaisesRegex(ssl.SSLError, alert, connection.recv, 1)
            self.assert_logged(cause)

    def test_a_client_without_tls_is_told_so_in_its_own_protocol(self):
        self.up_with_tls()
        for port, request, reply in [("memcached", b"set k 0 0 1\r\nv\r\n", b"SERVER_ERROR "),
                                     ("resp", b"*1\r\n$4\r\nPING\r\n", b"-ERR "),
                                     ("dashboard", b"GET / HTTP/1.1\r\n\r\n", b"HTTP/1.1 400")]:
            connection = self.connect(port)
            connection.sendall(request)
            connection.shutdown(socket.SHUT_WR)
            self.assertRegex(read_to_end(connection), b"(?s)^%s.*this port needs TLS" % reply)
        self.assert_refused(run_fawn("put", "k", "v", "--cluster", self.cluster), "--tls-dir")
        self.assertEqual(self.run_as("client", "get", "k").returncode, 1)

    def test_the_password_stands_in_for_a_certificate(self):
        self.up_with_tls("--password-file", self.password)
        self.fawn.wait_for(lambda: "--tls-dir CLIENT_DIR --password-file" in self.fawn.output(),
                           "a hint that names the credentials")
        self.assertEqual(self.redis_cli("-a", "sesame", "set", "k", "v"), b"OK\n")
        self.assertIn(b"NOAUTH", self.redis_cli("del", "k"))
        self.assert_refused(self.run_as("client", "delete", "k"), "--password-file")
        done = self.run_as(".", "get", "k", "--password-file", self.password)
        self.assertEqual(done.stdout, b"v")

    def test_a_port_can_be_left_out_of_tls(self):
        self.up_with_tls("--plain", "memcached")
        with Wire(self.fawn.memcached) as wire:
            self.assertEqual(wire.ask(b"set k 0 0 1\r\nv\r\n"), b"STORED\r\n")
        self.assertEqual(run_fawn("get", "k", "--cluster", self.fawn.memcached).stdout, b"v")
        self.assertEqual(self.run_as("client", "get", "k").stdout, b"v")
        self.assert_refused(
            run_fawn("cluster", "configure", "--grace", "1h", "--cluster", self.fawn.memcached),
            "this is a memcached port")

    def test_two_authorities_can_be_trusted_while_one_replaces_the_other(self):
        newer = make_certs(self.directory / "newer")
        both = (self.certs / "ca.crt").read_text() + (newer / "ca.crt").read_text()
        for holder in self.certs / "localhost", newer / "client":
            (holder / "ca.crt").write_text(both)
        self.up_with_tls()
        self.assertEqual(self.run_as(newer / "client", "put", "k", "v").returncode, 0)
        self.assertEqual(self.run_as("client", "get", "k").stdout, b"v")

    def test_no_data_clients_credential_changes_the_cluster(self):
        self.up_with_tls("--password-file", self.password)
        members = self.directory / "members"
        members.write_text("front\n")
        for holder in "client", ".":
            for words in (["status", "--wait"], ["remove", "backend1", "--force"],
                          ["add", self.cluster], ["replace", "backend1", self.cluster],
                          ["set-replicas", 2], ["configure", "--grace", "1h"], ["apply", members]):
                self.assert_refused(
                    self.run_as(holder, "cluster", *words, "--password-file", self.password),
                    "needs an administrator's certificate")
        self.assert_logged("needs an administrator's certificate")
        done = self.run_as("admin", "cluster", "configure", "--grace", "1h")
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_connections_are_capped(self):
        self.up_with_tls("--max-connections", 1)
        context = tls_context(self.certs, self.certs / "client")
        first = self.connect("resp", context)
        first.sendall(b"PING\r\n")
        self.assertEqual(first.recv(100), b"+PONG\r\n")
        self.assertIn(b"max number of clients", read_to_end(self.connect("resp", context)))
        self.assertIn(b"Too many open", read_to_end(self.connect("memcached", context)))
        self.assertEqual(self.run_as("admin", "cluster", "status").returncode, 0)

    def test_every_port_closes_a_connection_that_stalls_before_it_has_authenticated(self):
        self.up_with_tls("--password-file", self.password, "--http-password-file", self.password)
        context = tls_context(self.certs)
        member = self.connect("resp", context)
        member.sendall(b"AUTH sesame\r\n")
        self.assertEqual(member.recv(100), b"+OK\r\n")
        stalled = [self.connect(port, tls) for port in PORTS for tls in (None, context)]
        for port, start in zip(PORTS + ("memcached",),
                               (b"\xfaFAWN", b"set a 0 0 9\r\n", b"*2\r\n", b"GET /", b"\xfa")):
            stalled.append(self.connect(port, context))
            stalled[-1].sendall(start)
        for connection in stalled:
            read_to_end(connection)
        for cause in "TLS handshake in time", "authenticate in time", "the password in time":
            self.assert_logged(cause)
        member.sendall(b"PING\r\n")
        self.assertEqual(member.recv(100), b"+PONG\r\n")


class Nodes(SecurityTest):
    def test_nodes_join_replicate_and_leave_with_certificates_and_no_other_gets_in(self):
        network = self.enterContext(Network())
        hosts = {name: network.add_host() for name in "abcd"}
        addresses = {name: network.new_address(host) for name, host in hosts.items()}
        names = ",".join(f"{name}+{host.ip}" for name, host in hosts.items())
        make_certs(self.certs, "--nodes", names)
        self.cluster = addresses["a"]

        def serve(name, *flags):
            return Fawn(self.addCleanup, "serve", "--name", name, "--listen", addresses[name],
                        "--data-dir", self.directory / name, *flags, prefix=hosts[name].prefix)

        def members():
            done = self.run_as("admin", "cluster", "status", "--json")
            status = json.loads(done.stdout or "{}")
            return status.get("health") == "healthy" and [node["name"] for node in status["nodes"]]

        self.fawn = serve("a", "--tls-dir", self.certs / "a", "--bootstrap", "--replicas", 2)
        serve("b", "--tls-dir", self.certs / "b", "--join", self.cluster)
        self.assertEqual(self.run_as("admin", "cluster", "status", "--wait").returncode, 0)
        self.assertEqual(serve("c", "--tls-dir", self.certs / "c").cluster, addresses["c"])
        wait_until(lambda: members() == ["a", "b"], "two nodes")
        self.assertEqual(self.run_as("client", "put", "k", "v").returncode, 0)

        foreign = make_certs(self.directory / "foreign", "--nodes", names) / "d"
        trusting = shutil.copytree(foreign, self.directory / "trusting")
        with open(trusting / "ca.crt", "a") as trusted:
            trusted.write((self.certs / "ca.crt").read_text())
        for flags, cause in [(["--tls-dir", self.certs / "client"], "no node's certificate"),
                             (["--tls-dir", self.certs / "admin"], "no node's certificate"),
                             (["--tls-dir", foreign], "another CA"),
                             (["--tls-dir", trusting], "our certificate"),
                             (["--insecure"], "this port needs TLS")]:
            outsider = serve("d", "--join", self.cluster, *flags)
            self.assertEqual(outsider.process.wait(PATIENCE), 2)
            self.assertIn(cause, outsider.output())
            shutil.rmtree(self.directory / "d", ignore_errors=True)
        self.assert_logged("signed by another CA")

        for words in ["add", addresses["c"]], ["remove", "a"]:
            done = self.run_as("admin", "cluster", *words, "--wait")
            self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(self.fawn.process.wait(PATIENCE), 0)
        self.cluster = addresses["c"]
        wait_until(lambda: members() == ["b", "c"], "the other two")
        self.assertEqual(self.run_as("client", "get", "k").stdout, b"v")


class BeyondLoopback(SecurityTest):
    """In a network namespace that nothing else can reach."""

    def setUp(self):
        super().setUp()
        if not self.enterContext(Network()).isolated:
            self.skipTest("needs network namespaces")

    def words(self, command, flag, address, *flags):
        ports = {"--listen": ANY_PORT, "--memcached": ANY_PORT, "--http": "none", flag: address}
        return [command, "--data-dir", scratch_directory(self.addCleanup) / "data",
                "--advertise", "127.0.0.1:7400", *sum(ports.items(), ()), *flags]

    def test_each_port_needs_credentials_or_insecure(self):
        tls = ["--tls-dir", self.certs / "localhost"]
        client_password = ["--password-file", self.password]
        http_password = ["--http-password-file", self.password]
        for flag, wrong, right in [("--listen", client_password, None),
                                   ("--memcached", tls + ["--plain", "memcached"], client_password),
                                   ("--resp", tls + ["--plain", "resp"], client_password),
                                   ("--http", client_password, http_password),
                                   ("--http", tls + ["--plain", "http"], None)]:
            for command, address, flags in [("up", "0.0.0.0:0", []), ("serve", "[::]:0", []),
                                            ("serve", "10.99.0.254:0", wrong)]:
                words = self.words(command, flag, address, *flags)
                self.assert_refused(run_fawn(*words), f"{flag} {address} would be open")
                self.assertFalse(words[2].exists())
            for flags, warning in [(["--insecure"], "no credentials"), (right, "in the clear"),
                                   (tls, "")]:
                if flags:
                    words = self.words("serve", flag, "0.0.0.0:0", *flags)
                    self.fawn = Fawn(self.addCleanup, *words)
                    self.assertTrue(self.fawn.cluster)
                    self.assert_logged(warning)
                    self.assertEqual(self.fawn.stop(), 0)


class Certs(SecurityTest):
    def test_keys_are_private_and_nothing_is_overwritten_or_half_made(self):
        def contents():
            return {path: path.is_file() and path.read_bytes() for path in self.certs.rglob("*")}
        before = contents()
        self.assertEqual([path.stat().st_mode & 0o777 for path in self.certs.rglob("*.key")],
                         [0o600] * 4)
        for flags, cause in [([], "has a CA already"),
                             (["--nodes", "new", "--admins", "admin"], "never overwritten"),
                             (["--nodes", "twin", "--clients", "twin"], "two certificates"),
                             (["--nodes", "host:7400"], "without a port"),
                             (["--clients", "../outside"], "neither an IP address nor a name")]:
            self.assert_refused(run_fawn("certs", self.certs, *flags), cause)
        self.assertEqual(contents(), before)

    def test_a_node_does_not_start_with_files_that_others_would_refuse(self):
        foreign = make_certs(self.directory / "foreign") / "localhost"
        broken = self.directory / "broken"
        words = ["serve", "--data-dir", self.directory / "data", "--listen", ANY_PORT]
        for name, cause in [("ca.crt", "another CA"), ("tls.key", "not the key of tls.crt")]:
            shutil.copytree(self.certs / "localhost", broken, dirs_exist_ok=True)
            shutil.copy(foreign / name, broken)
            self.assert_refused(run_fawn(*words, "--tls-dir", broken), cause)
        self.assert_refused(
            run_fawn(*words, "--tls-dir", self.certs / "localhost", "--advertise", "127.0.0.2:1"),
            "does not name 127.0.0.2")


if __name__ == "__main__":
    unittest.main()
