"""The folder of a broker placed by hand: medium.json, and guest-1.json and so on."""

from pathlib import Path

import msgspec

from broker_config.credentials import new_passwords, write_connection
from broker_config.listener import Listener
from csma_core.errors import CsmanetError, InputError
from csma_core.protocol.connection import MEDIUM_LOGIN, Connection

DEFAULT_GUESTS = 4


class ConnectionFiles:
    """A folder's connection files. Those already there are kept, with their port and passwords."""

    def __init__(self, folder: Path, guests: int | None) -> None:
        if guests is not None and guests < 1:
            raise InputError(f"--guests {guests}: give at least 1, one for each node process")
        self.folder = folder
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            paths = [*folder.glob(f"{MEDIUM_LOGIN}.json"), *folder.glob("guest-*.json")]
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"--out {folder}: this is not a folder") from None
        except OSError as error:
            raise CsmanetError(f"cannot make {folder}: {error.strerror}") from None
        self._saved = {path.stem: _read(path) for path in paths}
        if guests is None:
            guests = 0 if self._saved.keys() - {MEDIUM_LOGIN} else DEFAULT_GUESTS
        self.passwords = new_passwords([*self._saved, *(f"guest-{n + 1}" for n in range(guests))])
        self.passwords.update({login: str(old.password) for login, old in self._saved.items()})

    @property
    def port(self) -> int:
        """The port of the files that are there, or 0."""
        return next((saved.port for saved in self._saved.values()), 0)

    @property
    def guests(self) -> list[str]:
        """The guests' logins, in the order of their numbers."""
        return sorted(self.passwords.keys() - {MEDIUM_LOGIN}, key=lambda login: (len(login), login))

    def path(self, login: str) -> Path:
        """The connection file of `login`."""
        return self.folder / f"{login}.json"

    def check_against(self, listener: Listener) -> None:
        """Refuse files that were written for another address or certificate."""
        for login, saved in self._saved.items():
            wanted = listener.connection(login, self.passwords[login])
            if saved != wanted:
                other = wanted.url if saved.url != wanted.url else "one with these certificates"
                raise InputError(
                    f"{self.path(login)}: this file is for a broker at {saved.url}, not for "
                    f"{other}. Give the options that made it, or another --out"
                )

    def write_missing(self, listener: Listener) -> None:
        """Write a file for each login that has none."""
        for login, password in self.passwords.items():
            if login not in self._saved:
                write_connection(self.path(login), listener.connection(login, password))


def _read(path: Path) -> Connection:
    try:
        saved = msgspec.json.decode(path.read_bytes(), type=Connection)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeError):
        saved = None
    # A file that names a run is that run's, and its login died with the run's broker.
    if saved is None or saved.username != path.stem or not saved.password or saved.run:
        raise InputError(f"{path}: `csmanet broker` did not write this file. Choose another --out")
    return saved
