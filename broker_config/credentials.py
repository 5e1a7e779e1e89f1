"""Random passwords, their hashes, and files that only their owner can read."""

import base64
import hashlib
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec

from csma_core.errors import CsmanetError, InputError
from csma_core.protocol.connection import MEDIUM_LOGIN, Connection

PASSWORD_FILE = "passwords"


def new_passwords(logins: Iterable[str]) -> dict[str, str]:
    """A password for the medium and for each of `logins`."""
    passwords = {login: secrets.token_urlsafe(24) for login in (MEDIUM_LOGIN, *logins)}
    for login in passwords:
        # A login is a level of a topic, and a word in Mosquitto's files.
        if not re.fullmatch(r"[A-Za-z0-9_-]+", login):
            raise InputError(f"login {login!r}: use only letters, digits, '_' and '-'")
    return passwords


def _hash(password: str, salt: bytes) -> str:
    """Mosquitto's salted SHA-512. A slow hash adds nothing to 192 random bits."""
    digest = hashlib.sha512(password.encode() + salt).digest()
    return f"$6${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def password_fits(password: str, hashed: str) -> bool:
    """Whether `password` is the one behind a hash in the password file."""
    salt = base64.b64decode(hashed.split("$")[2])
    return secrets.compare_digest(_hash(password, salt), hashed)


def write_password_file(folder: Path, passwords: Mapping[str, str]) -> Path:
    """Write the hashes in Mosquitto's format, which the embedded broker reads too."""
    path = folder / PASSWORD_FILE
    lines = (f"{login}:{_hash(word, os.urandom(12))}\n" for login, word in passwords.items())
    write_private(path, "".join(lines))
    return path


def read_password_file(path: Path) -> dict[str, str]:
    """The hash of each login."""
    return dict(line.split(":") for line in path.read_text().splitlines())


def write_connection(path: Path, connection: Connection) -> None:
    """Write a connection file that only its owner can read."""
    write_private(path, msgspec.json.format(msgspec.json.encode(connection)).decode() + "\n")


def write_private(path: Path, text: str) -> None:
    """Replace `path` by a file that is whole, and was never readable by another user."""
    try:
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                file.write(text)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise CsmanetError(f"cannot write {path}: {error.strerror}") from None
