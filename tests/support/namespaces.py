"""Network namespaces of a test's own. Every device and address that it makes lives in them."""

import secrets
import shutil
import subprocess
from functools import cache
from pathlib import Path

from tests.support.commands import skip_unless_in_ci


@cache
def _may_make_a_tun():
    command = ["unshare", "--net", "--mount", "ip", "tuntap", "add", "mode", "tun"]
    has_tools = shutil.which("unshare") and shutil.which("ip")
    return has_tools and subprocess.run(command, capture_output=True).returncode == 0


def why_no_tun(*programs):
    """Why these programs cannot be run across TUN devices here, if they cannot."""
    if not _may_make_a_tun():
        return "TUN devices in namespaces need root, /dev/net/tun and iproute2"
    missing = [program for program in programs if not shutil.which(program)]
    return missing and f"not installed: {', '.join(missing)}"


def new_prefix(*programs):
    """A name that no namespace starts with. The test skips if it cannot be run here."""
    if reason := why_no_tun(*programs):
        skip_unless_in_ci(reason)
    return f"csmanet-{secrets.token_hex(4)}"


def namespaces_of(prefix):
    return sorted(path.name for path in Path("/run/netns").glob(f"{prefix}*"))


def remove_namespaces(prefix):
    for name in namespaces_of(prefix):
        subprocess.run(["ip", "netns", "delete", name], check=True)


def within(namespace, *command):
    return ["ip", "netns", "exec", namespace, *map(str, command)]


def output(command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
