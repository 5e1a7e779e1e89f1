"""`csmanet broker`: a broker placed by hand."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csmanet.cli.options import Authority, Certificate, Key

if TYPE_CHECKING:
    from broker_config.broker import Broker
    from broker_config.connection_files import ConnectionFiles
    from broker_config.listener import Listener


def broker(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the connection files.")],
    kind: Annotated[
        str,
        typer.Option(
            metavar="auto|embedded|mosquitto", help="auto is Mosquitto if it is installed."
        ),
    ] = "auto",
    listen: Annotated[
        str,
        typer.Option(metavar="HOST", help="A name or address of this machine; 0.0.0.0 for all."),
    ] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(metavar="N", help="By default the one in DIR, or a free one.")
    ] = None,
    guests: Annotated[
        int | None,
        typer.Option(metavar="N", help="Logins for node processes. By default those in DIR, or 4."),
    ] = None,
    certificate: Certificate = None,
    key: Key = None,
    ca: Authority = None,
    write_only: Annotated[
        bool, typer.Option("--write-only", help="Write the files for a Mosquitto that you start.")
    ] = False,
) -> None:
    """Start a broker for a medium and nodes that you start by hand.

    It writes a private connection file for the medium and one for each guest, and serves until
    Ctrl-C. Run again on the same folder, it keeps the port and the passwords.

    Example: csmanet broker --out lab --guests 2
    """
    import shlex

    from broker_config.broker import Broker
    from broker_config.connection_files import ConnectionFiles
    from broker_config.listener import Listener
    from broker_config.mosquitto import find_mosquitto, write_mosquitto_files
    from csma_core.errors import InputError

    if write_only and kind not in ("auto", "mosquitto"):
        raise InputError(f"--write-only writes Mosquitto's files, so it cannot take --kind {kind}")
    files = ConnectionFiles(out, guests)
    port = port or files.port
    if write_only:
        listener = Listener(listen, port, certificate, key, ca)
        _check(files, listener)
        listener.port = port or listener.free_port()
        configuration = write_mosquitto_files(out, listener, files.passwords)
        files.write_missing(listener)
        typer.echo(f"Wrote the files for a broker at {listener.url}. Start it with:")
        typer.echo(f"  {shlex.join([find_mosquitto() or 'mosquitto', '-c', str(configuration)])}")
        _show_next_commands(files)
        return
    server = Broker(
        kind,
        files.guests,
        host=listen,
        port=port,
        certificate=certificate,
        key=key,
        ca=ca,
        passwords=files.passwords,
    )
    _check(files, server.listener)
    _serve(server, files)


def _check(files: "ConnectionFiles", listener: "Listener") -> None:
    files.check_against(listener)
    listener.warn_if_exposed()


def _serve(server: "Broker", files: "ConnectionFiles") -> None:
    import time

    from csma_core.errors import CsmanetError

    try:
        with server:
            files.write_missing(server.listener)
            typer.echo(f"The {server.kind} broker (pid {server.pid}) is at {server.listener.url}")
            _show_next_commands(files)
            typer.echo("Ctrl-C stops it.")
            while server.alive():
                time.sleep(0.2)
    except KeyboardInterrupt:  # `main` turns SIGTERM into this too.
        typer.echo("The broker has stopped.")
    else:
        raise CsmanetError("the broker's process ended. Run this command again to bring it back")


def _show_next_commands(files: "ConnectionFiles") -> None:
    from shlex import quote

    from csma_core.protocol.connection import MEDIUM_LOGIN

    medium, guest = (quote(str(files.path(login))) for login in (MEDIUM_LOGIN, files.guests[0]))
    typer.echo(
        f"Next, with a guest file for each node process (there are {len(files.guests)}):\n"
        f"  csmanet medium SCENARIO --broker {medium} --out RUN\n"
        f"  csmanet node {guest} --name a"
    )
