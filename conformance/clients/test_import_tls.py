"""`fmgate import` connects just where psql does, for each sslmode, certificate and file of roots."""

import itertools
import os
import subprocess

import pytest
from conftest import run

MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]
AUTHORITY = "basicConstraints=critical,CA:TRUE"
LOCALHOST = "subjectAltName=DNS:localhost"

# Each with its common name, its issuer, its days and its extensions.
CERTIFICATES = {
    "root": ("root", None, 2, AUTHORITY),
    "stranger": ("root", None, 2, AUTHORITY),
    "old root": ("old root", None, -1, AUTHORITY),
    "narrow root": ("narrow root", None, 2, AUTHORITY + "\nnameConstraints=critical,permitted;DNS:.invalid"),
    "link": ("link", "root", 2, AUTHORITY),
    "own root": ("localhost", None, 2, AUTHORITY),
    "by name": ("server", "root", 2, LOCALHOST),
    "by address": ("server", "root", 2, "subjectAltName=IP:127.0.0.1"),
    "by common name": ("localhost", "root", 2, "basicConstraints=CA:FALSE"),
    "address as common name": ("127.0.0.1", "root", 2, LOCALHOST),
    "another name": ("localhost", "root", 2, "subjectAltName=DNS:other.invalid,DNS:*.localhost"),
    "expired": ("server", "root", -1, LOCALHOST),
    "for clients": ("server", "root", 2, LOCALHOST + "\nextendedKeyUsage=clientAuth"),
    "by link": ("server", "link", 2, LOCALHOST),
    "by a server": ("forged", "by name", 2, LOCALHOST),
    "by old root": ("server", "old root", 2, LOCALHOST),
    "by narrow root": ("server", "narrow root", 2, LOCALHOST),
}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for name, (common_name, issuer, days, extensions) in CERTIFICATES.items():
        key, request, listed = (folder / f"{name}.{suffix}" for suffix in ["key", "csr", "ext"])
        kind = ["rsa:2048"] if "root" in name else ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        run(
            "openssl", "req", "-newkey", *kind, "-nodes", "-subj", f"/CN={common_name}", "-keyout", key, "-out", request
        )
        listed.write_text(extensions)
        signer = ["-CA", folder / f"{issuer}.crt", "-CAkey", folder / f"{issuer}.key"] if issuer else ["-key", key]
        options = ["-days", str(days), *(["-extfile", listed] if extensions else [])]
        run("openssl", "x509", "-req", "-in", request, *signer, *options, "-out", folder / f"{name}.crt")
    (folder / "garbage.crt").write_text("no certificate")
    (folder / "rows.mer").write_text("n\n1\n")
    return folder


@pytest.fixture
def port(certificates, tmp_path, request):
    """A server that presents this certificate and its issuer, or that has no TLS."""
    config = 'log_level = "error"\n'
    if name := request.param:
        chain = [certificates / f"{own}.crt" for own in [name, CERTIFICATES[name][1]] if own]
        (tmp_path / "chain.crt").write_text("".join(path.read_text() for path in chain))
        config += f'[tls]\ncertificate = "chain.crt"\nkey = "{certificates / name}.key"\n'
    (tmp_path / "config.toml").write_text(config)
    command = [os.environ["FMGATE_BIN"], "serve", "--config", tmp_path / "config.toml", "--listen", "127.0.0.1:0"]
    environment = os.environ | {"FMGATE_ADMIN_PASSWORD": "tls"}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = next(line for line in process.stdout if "listening on" in line)
            yield int(line.split("127.0.0.1:")[1].split(".")[0])
        finally:
            process.terminate()


def connects(certificates, port, query, host="localhost", **variables):
    """Whether psql connects, which the importer must agree with."""
    url = f"postgresql://admin:tls@{host}:{port}/fmgate?hostaddr=127.0.0.1{query}"
    environment = {"PATH": os.environ["PATH"], "HOME": str(certificates)} | variables
    importer = [os.environ["FMGATE_BIN"], "import", certificates / "rows.mer", "--replace", "--url", url]
    judge, ours = (
        subprocess.run(command, env=environment, cwd=certificates, capture_output=True, text=True, check=False)
        for command in [["psql", "-X", url, "-c", ""], importer]
    )
    assert (ours.returncode == 0) == (judge.returncode == 0), (url, variables, judge.stderr, ours.stderr)
    return judge.returncode == 0


@pytest.mark.parametrize("port", ["by name", None], indirect=True)
def test_each_mode(certificates, port):
    outcomes = set()
    for mode, roots in itertools.product(MODES, ["root.crt", "stranger.crt", "garbage.crt", "missing.crt", ""]):
        outcomes.add(connects(certificates, port, f"&sslmode={mode}&sslrootcert={roots}"))
        outcomes.add(connects(certificates, port, "", PGSSLMODE=mode, PGSSLROOTCERT=roots))
    assert outcomes == {True, False}


@pytest.mark.parametrize("port", list(CERTIFICATES)[5:], indirect=True)
def test_each_certificate(certificates, port):
    for roots in ["root", "link", "own%20root", "old%20root", "narrow%20root", "by%20name"]:
        for mode, host in [("verify-ca", "localhost"), ("verify-full", "localhost"), ("verify-full", "127.0.0.1")]:
            connects(certificates, port, f"&sslmode={mode}&sslrootcert={roots}.crt", host)
    assert connects(certificates, port, "&sslmode=require")


@pytest.mark.parametrize("port", ["by name"], indirect=True)
def test_where_the_settings_come_from(certificates, port, tmp_path):
    assert connects(certificates, port, "&sslrootcert=root.crt", PGSSLMODE="require", PGSSLROOTCERT="stranger.crt")
    assert connects(certificates, port, "&sslmode=verify-full&sslmode=require", PGSSLMODE="verify-ca")
    assert not connects(certificates, port, "&ssl=true&sslrootcert=stranger.crt")
    assert not connects(certificates, port, "&sslrootcert=stranger.crt", PGREQUIRESSL="1")
    assert not connects(certificates, port, "&sslmode=disable", PGCHANNELBINDING="require")
    assert not connects(certificates, port, "&sslmode=strict")
    (tmp_path / ".postgresql").mkdir()
    for roots, mode in itertools.product(["root.crt", "stranger.crt"], ["require", "verify-full"]):
        (tmp_path / ".postgresql/root.crt").write_text((certificates / roots).read_text())
        assert connects(certificates, port, f"&sslmode={mode}", HOME=str(tmp_path)) == (roots == "root.crt")
