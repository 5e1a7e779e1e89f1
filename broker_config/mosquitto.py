"""Finding Mosquitto, and writing its configuration, password and access files."""

import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from broker_config.access import MAX_BACKLOG_BYTES, MAX_PACKET_BYTES, rights
from broker_config.credentials import write_password_file, write_private
from broker_config.listener import Listener

# Packages put it where an ordinary user's PATH does not look.
SYSTEM_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *SYSTEM_FOLDERS]))


def write_mosquitto_files(folder: Path, listener: Listener, passwords: Mapping[str, str]) -> Path:
    """Write all that Mosquitto needs into `folder`. Return the path to give to `mosquitto -c`."""
    folder = folder.resolve()
    write_private(folder / "acl", _access_list(passwords))
    lines = [
        "allow_anonymous false",
        f"password_file {write_password_file(folder, passwords)}",
        f"acl_file {folder / 'acl'}",
        "set_tcp_nodelay true",
        f"max_packet_size {MAX_PACKET_BYTES}",
        "max_queued_messages 1000000",
        f"max_queued_bytes {MAX_BACKLOG_BYTES}",
        "persistence false",
        "sys_interval 0",
        "log_dest stderr",
        "log_timestamp false",
        f"listener {listener.port} {listener.address}",
    ]
    if listener.tls:
        lines += [f"certfile {listener.tls.certificate}", f"keyfile {listener.tls.key}"]
    if sys.platform != "win32" and os.geteuid() == 0:
        # Otherwise it changes to a user of its own, who cannot read these private files.
        lines.insert(0, "user root")
    configuration = folder / "mosquitto.conf"
    write_private(configuration, "\n".join(lines) + "\n")
    return configuration


def _access_list(logins: Iterable[str]) -> str:
    """One block a login. A `pattern` line would be shorter, but would apply to the medium too."""
    lines = []
    for login in logins:
        lines.append(f"user {login}")
        lines += [f"topic read {pattern}" for pattern in rights(login).read]
        lines += [f"topic write {pattern}" for pattern in rights(login).write]
        lines.append("")
    return "\n".join(lines)
