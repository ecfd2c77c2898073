"""Certificates that openssl makes, with libpq as the judge of channel binding."""

import os
import signal
import socket
import ssl
import struct
import subprocess

import psycopg
import pytest
from conftest import run, serving

RSA = "rsa:2048"
P256 = "ec -pkeyopt ec_paramgen_curve:P-256"
P521 = "ec -pkeyopt ec_paramgen_curve:P-521"
PSS = "-sigopt rsa_padding_mode:pss"
HASHES = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"]


def openssl(folder, command):
    run("openssl", *command.replace("@", f"{folder}/server.").split())


def certify(folder, key=P256, signature=""):
    openssl(folder, f"req -x509 -newkey {key} {signature} -nodes -subj /CN=localhost -keyout @key -out @crt")
    (folder / "config.toml").write_text('[tls]\ncertificate = "server.crt"\nkey = "server.key"\n')


def connect(database, binding="require", version="TLSv1.3"):
    return psycopg.connect(database.url, sslmode="require", channel_binding=binding, ssl_max_protocol_version=version)


def assert_logs_in(folder, binding="require"):
    with serving(folder) as (_, database):
        for version in ["TLSv1.2", "TLSv1.3"]:
            with connect(database, binding, version) as connection:
                assert connection.execute("SELECT 1").fetchall() == [(1,)]


@pytest.mark.parametrize(
    ("key", "signature"),
    [(RSA, f"-{name}") for name in [*HASHES, "sha3-256", "sha3-512"]]
    + [(RSA, f"{PSS} -{name}") for name in [*HASHES[1:], "sha512-256"]]
    + [(P256, f"-{name}") for name in HASHES[1:]]
    + [(RSA, f"{PSS} -sha384 -sigopt rsa_mgf1_md:sha256"), (P521, "-sha512")],
)
def test_binds_the_login_to_the_certificate(tmp_path, key, signature):
    certify(tmp_path, key, signature)
    assert_logs_in(tmp_path)


@pytest.mark.parametrize(("key", "signature"), [("ed25519", ""), (P256, "-sha3-256"), (RSA, "-sha512-256")])
def test_offers_no_binding_that_libpq_cannot_compute(tmp_path, key, signature):
    certify(tmp_path, key, signature)
    assert_logs_in(tmp_path, "prefer")


@pytest.mark.parametrize("key", [RSA, P521])
def test_takes_a_certificate_of_version_1_and_a_key_in_the_older_form(tmp_path, key):
    certify(tmp_path, key)
    openssl(tmp_path, "req -new -key @key -subj /CN=localhost -out @csr")
    openssl(tmp_path, "x509 -req -in @csr -signkey @key -out @crt")
    openssl(tmp_path, "pkey -in @key -traditional -out @old")
    (tmp_path / "server.old").replace(tmp_path / "server.key")
    assert_logs_in(tmp_path)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("rsa:1024", "", "RSA key of this size"),
        ("rsa-pss", "", "RSA-PSS"),
        ("ed448", "", "Ed448"),
        ("ec -pkeyopt ec_paramgen_curve:secp256k1", "", "this curve"),
        (P256, "pkey -in @key -aes128 -passout pass:secret -out @key", "passphrase"),
        (P256, "x509 -in @crt -outform der -out @crt", "PEM"),
        (P256, "genpkey -algorithm ed25519 -out @key", "not the key of"),
    ],
)
def test_says_why_it_cannot_start(tmp_path, key, change, cause):
    certify(tmp_path, key)
    if change:
        openssl(tmp_path, f"{change}.new")
        new = next(tmp_path.glob("*.new"))
        new.replace(new.with_suffix(""))
    command = [os.environ["FMGATE_BIN"], "serve", "--config", tmp_path / "config.toml", "--listen", "127.0.0.1:0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 1
    assert cause in done.stderr
    assert "`openssl " in done.stderr


def shown_certificate(database):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with socket.create_connection(("127.0.0.1", database.port)) as plain:
        plain.sendall(struct.pack("!ii", 8, 80877103))
        assert plain.recv(1) == b"S"
        with context.wrap_socket(plain) as secure:
            return secure.getpeercert(binary_form=True)


def test_reloads_on_sighup_and_keeps_the_old_pair_if_the_new_is_bad(tmp_path):
    certify(tmp_path)
    with serving(tmp_path, log=subprocess.PIPE) as (process, database), connect(database) as before:

        def reload():
            process.send_signal(signal.SIGHUP)
            return next(line for line in process.stderr if "reloaded" in line)

        certify(tmp_path, RSA, "-sha384")
        renewed = ssl.PEM_cert_to_DER_cert((tmp_path / "server.crt").read_text())
        assert shown_certificate(database) != renewed
        reload()
        assert shown_certificate(database) == renewed
        openssl(tmp_path, "genpkey -algorithm ed25519 -out @key")
        assert "not the key of" in reload()
        assert shown_certificate(database) == renewed
        with connect(database) as after:
            assert before.execute("SELECT 1").fetchall() == after.execute("SELECT 1").fetchall() == [(1,)]
