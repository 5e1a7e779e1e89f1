import shlex
import ssl
import subprocess

import pytest
import trustme
from msgspec.structs import replace

from broker_config.broker import Broker
from csma_core.errors import InputError
from tests.support.broker_clients import Client, RefusedError, assert_carries_a_broadcast
from tests.support.certificates import tls_files
from tests.support.mosquitto import BROKERS


@pytest.fixture
def authority():
    return trustme.CA()


@pytest.fixture
def files(tmp_path, authority):
    return tls_files(tmp_path, authority)


@pytest.mark.parametrize("kind", BROKERS)
def test_tls_carries_messages_to_clients_that_verify_it(kind, files):
    with Broker(kind, ["a"], **files) as broker:
        node = broker.connection("a")
        assert node.url.startswith("mqtts://")
        assert_carries_a_broadcast(broker.connection("medium"), node, bytes(2**20))
        with pytest.raises(ssl.SSLCertVerificationError):
            Client(replace(node, ca=trustme.CA().cert_pem.bytes().decode()))
        with pytest.raises(RefusedError):
            Client(replace(node, password="wrong"))


def test_a_key_beside_the_authority_is_not_handed_out(files, authority):
    authority.private_key_pem.write_to_path(files["ca"], append=True)
    handed_out = Broker("embedded", [], **files).connection("medium").ca
    assert handed_out == authority.cert_pem.bytes().decode()


def test_a_chain_that_ends_in_its_own_authority_needs_no_ca(files, authority):
    authority.cert_pem.write_to_path(files["certificate"], append=True)
    del files["ca"]
    assert (
        Broker("embedded", [], **files).connection("medium").ca == files["certificate"].read_text()
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("certificate", b"text", "holds no PEM certificate"),
        ("certificate", None, "certificate.pem: No such file"),
        ("key", None, "key.pem: No such file"),
        ("key", trustme.CA().private_key_pem.bytes(), "not the PEM private key"),
        ("ca", trustme.CA().cert_pem.bytes(), "would refuse this certificate"),
    ],
    ids=["not PEM", "no certificate", "no key", "another key", "another authority"],
)
def test_a_bad_file_is_named_before_anything_starts(files, name, content, message):
    files[name].unlink()
    if content:
        files[name].write_bytes(content)
    with pytest.raises(InputError, match=message):
        Broker("embedded", [], **files)


def test_the_certificate_must_name_the_host(files):
    with pytest.raises(InputError, match="not valid for 'localhost'"):
        Broker("embedded", [], host="localhost", **files)


def test_a_certificate_needs_its_key(files):
    with pytest.raises(InputError, match="both --certificate and --key"):
        Broker("embedded", [], certificate=files["certificate"])


def test_the_advice_for_an_authority_that_python_3_13_refuses_works(tmp_path, monkeypatch):
    lenient = ssl.create_default_context

    def as_in_python_3_13(**options):
        context = lenient(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    def broker_with_certificates(option="", extension=""):
        (tmp_path / "extensions").write_text(f"subjectAltName=IP:127.0.0.1\n{extension}\n")
        new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
        for command in (
            f"req -x509 {new_key} -subj /CN=ca -keyout ca.key -out ca {option}",
            f"req {new_key} -subj /CN=broker -keyout key -out request",
            "x509 -req -in request -CA ca -CAkey ca.key -set_serial 1 -extfile extensions "
            "-out certificate",
        ):
            subprocess.run(["openssl", *shlex.split(command)], cwd=tmp_path, check=True)
        return Broker("embedded", [], **{n: tmp_path / n for n in ("certificate", "key", "ca")})

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    advice = "-addext keyUsage=critical,keyCertSign", "authorityKeyIdentifier=keyid"
    with pytest.raises(InputError, match=".*".join(advice)):
        broker_with_certificates()
    assert broker_with_certificates(*advice).listener.tls
