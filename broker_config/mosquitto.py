"""Finding Mosquitto, and writing its configuration, password and access files."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from broker_config.access import MAX_BACKLOG_BYTES, MAX_PACKET_BYTES, rights
from broker_config.credentials import PASSWORD_FILE, write_password_file, write_private
from broker_config.listener import Listener
from csma_core.errors import InputError

# Packages put it where an ordinary user's PATH does not look.
SYSTEM_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
# Where a plugin may be, seen from the program's folder.
PLUGIN_PLACES = ("{}.dll", "../lib64/{}.so", "../lib/{}.so", "../lib/*/{}.so")
HEADER = "# Written by csmanet, which replaces this file when it writes here again."


def find_mosquitto() -> str | None:
    """The path of the program, if it is installed."""
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), *SYSTEM_FOLDERS]))


def write_mosquitto_files(folder: Path, listener: Listener, passwords: Mapping[str, str]) -> Path:
    """Write all that Mosquitto needs into `folder`. Return the path to give to `mosquitto -c`."""
    folder = folder.resolve()
    configuration, acl = folder / "mosquitto.conf", folder / "acl"
    present = [path for path in (configuration, acl, folder / PASSWORD_FILE) if path.exists()]
    if present and not _is_ours(configuration):
        raise InputError(f"{present[0]}: csmanet did not write this file. Choose another --out")
    lines = [
        HEADER,
        "allow_anonymous false",
        *_file_option("password_file", folder / PASSWORD_FILE),
        *_file_option("acl_file", acl),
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
        lines.insert(1, "user root")
    write_private(configuration, "\n".join(lines) + "\n")
    write_private(acl, _access_list(passwords))
    write_password_file(folder, passwords)
    return configuration


def _file_option(option: str, path: Path) -> list[str]:
    """Mosquitto 2.1 moved these options into plugins. Where none is found, they work until 3.0."""
    program = find_mosquitto()
    if program and _version(program) >= (2, 1):
        # Only the program's own installation: another's plugin may be of another version.
        home = Path(program).resolve().parent
        for pattern in PLUGIN_PLACES:
            if plugin := min(home.glob(pattern.format(f"mosquitto_{option}")), default=None):
                return [f"global_plugin {plugin.resolve()}", f"plugin_opt_{option} {path}"]
    return [f"{option} {path}"]


@cache
def _version(program: str) -> tuple[int, ...]:
    """The major and minor version, or () if the program does not tell."""
    try:
        usage = subprocess.run([program, "-h"], capture_output=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ()
    found = re.search(rb"mosquitto version (\d+)\.(\d+)", usage)
    return tuple(map(int, found.groups())) if found else ()


def _is_ours(configuration: Path) -> bool:
    try:
        return configuration.read_bytes().startswith(HEADER.encode())
    except OSError:
        return False


def _access_list(logins: Iterable[str]) -> str:
    """One block a login. A `pattern` line would be shorter, but would apply to the medium too."""
    lines = []
    for login in logins:
        lines.append(f"user {login}")
        lines += [f"topic read {pattern}" for pattern in rights(login).read]
        lines += [f"topic write {pattern}" for pattern in rights(login).write]
        lines.append("")
    return "\n".join(lines)
