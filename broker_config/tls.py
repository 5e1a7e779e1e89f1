"""A broker's certificate, checked as its clients will check it, before anything starts."""

import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from csma_core.errors import InputError
from csma_core.protocol.connection import certificate_advice


class Tls(NamedTuple):
    """A broker's TLS files. `ca` is the PEM text that clients must trust; None: the system's."""

    certificate: Path
    key: Path
    ca: str | None


def checked_tls(
    host: str, certificate: Path | None, key: Path | None, ca: Path | None
) -> Tls | None:
    """The TLS settings with which clients can verify `host`; None if no file is given."""
    if certificate is None and key is None and ca is None:
        return None
    if certificate is None or key is None:
        raise InputError("TLS needs both --certificate and --key")
    own = _certificates_in(certificate)
    server = server_context(certificate, key)
    # Without an authority, the certificate is either publicly signed or signs itself.
    for trusted in [_certificates_in(ca)] if ca else [None, own]:
        try:
            _shake_hands(server, host, trusted)
        except ssl.SSLError as error:
            reason = getattr(error, "verify_message", None) or error.reason or "unreadable"
        else:
            return Tls(certificate.resolve(), key.resolve(), trusted)
    raise InputError(
        f"{certificate}: clients of {host} would refuse this certificate ({reason.rstrip('.')}). "
        f"{certificate_advice(reason, host)}"
    )


def server_context(certificate: Path, key: Path) -> ssl.SSLContext:
    """The broker's side of TLS, or a message that says what is wrong with the files."""

    def refuse_pass_phrase() -> NoReturn:
        raise InputError(f"{key}: the key is encrypted. Give one without a pass phrase")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, refuse_pass_phrase)
    except ssl.SSLError:
        raise InputError(f"{key}: this is not the PEM private key of {certificate}") from None
    except OSError as error:
        raise InputError(f"{key}: {error.strerror}") from None
    return context


def _certificates_in(path: Path) -> str:
    """The certificates alone: the file may hold a private key too, and guests get this text."""
    try:
        text = path.read_text(encoding="ascii", errors="ignore")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    blocks = re.findall(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----", text)
    if not blocks:
        raise InputError(f"{path}: this file holds no PEM certificate")
    return "\n".join(blocks) + "\n"


def _shake_hands(server_side: ssl.SSLContext, host: str, trusted: str | None) -> None:
    """A TLS handshake in memory. The client has judged the certificate by its second turn."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = ssl.create_default_context(cadata=trusted).wrap_bio(down, up, server_hostname=host)
    server = server_side.wrap_bio(up, down, server_side=True)
    for side in (client, server) * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
