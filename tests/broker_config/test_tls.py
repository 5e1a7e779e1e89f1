import ssl

import pytest
import trustme
from msgspec.structs import replace

from broker_config.broker import Broker
from csma_core.errors import InputError
from tests.support.broker_clients import Client, RefusedError, assert_carries_a_broadcast
from tests.support.mosquitto import BROKERS


@pytest.fixture
def authority():
    return trustme.CA()


@pytest.fixture
def files(tmp_path, authority):
    issued = authority.issue_cert("127.0.0.1")
    paths = {name: tmp_path / f"{name}.pem" for name in ("certificate", "key", "ca")}
    issued.cert_chain_pems[0].write_to_path(paths["certificate"])
    issued.private_key_pem.write_to_path(paths["key"])
    authority.cert_pem.write_to_path(paths["ca"])
    return paths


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
