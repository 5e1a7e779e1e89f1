"""What is said about a broker's options before anything connects."""

import warnings

import pytest

from csma_core.errors import InputError
from csmanet.launcher.deployment import Deployment, read_connection
from tests.support.certificates import tls_files


@pytest.mark.parametrize(
    ("url", "has_ca", "password", "warning"),
    [
        ("mqtt://me@127.0.0.1", True, "word", "the password and the messages go in the clear"),
        ("mqtt://127.0.0.1", True, "", "--ca has no effect"),
        ("mqtt://me@broker.invalid", False, "word", "write mqtts://"),
        ("mqtts://broker.invalid", False, "word", "ignored without CSMANET_USERNAME"),
        ("mqtt://me@localhost", False, "word", None),
        ("mqtt://me@[::1]", False, "word", None),
        ("mqtt://broker.invalid", False, "", None),
        ("mqtts://me@broker.invalid", True, "word", None),
    ],
)
def test_a_login_in_the_clear_is_warned_of(tmp_path, monkeypatch, url, has_ca, password, warning):
    monkeypatch.setenv("CSMANET_PASSWORD", password)
    monkeypatch.delenv("CSMANET_USERNAME", raising=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Deployment(url, ca=tls_files(tmp_path)["ca"] if has_ca else None).check()
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)


@pytest.mark.parametrize("text", ["", '{"host": "h"}', '{"host": "h", "port": 70000}'])
def test_a_bad_connection_file_is_named(tmp_path, text):
    (path := tmp_path / "guest-1.json").write_text(text)
    with pytest.raises(InputError, match=r"guest-1\.json: is not a connection file"):
        read_connection(path)
