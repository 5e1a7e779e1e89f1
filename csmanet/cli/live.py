"""`csmanet status` and `csmanet node`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csma_core.errors import CsmanetError, InputError
from csmanet.cli.options import Json, RunFolder

if TYPE_CHECKING:
    from nodes.host import Host
    from nodes.ports.bridge import Bridge


def status(run: RunFolder, as_json: Json = False) -> None:
    """Show a running emulation: its round, nodes and processes.

    Example: csmanet status runs/first
    """
    import msgspec

    from csma_core.run_folder.records import BROKER_PID_FILE, STATE_FILE, Process
    from csma_core.run_folder.state import check_is_run, is_live, read_state
    from csmanet.cli.output import console, print_json, table

    check_is_run(run)
    live = is_live(run)
    if (state := read_state(run)) is None:
        raise InputError(f"{run / STATE_FILE}: is missing or damaged")
    if not live:
        state.status = "interrupted" if state.status == "running" else state.status
        state.processes, state.p, state.waiting_for = [], {}, []
    elif (pid_file := run / BROKER_PID_FILE).exists():
        state.processes.insert(0, Process("broker", [], int(pid_file.read_text())))
    if as_json:
        keys = "status", "round", "processes", "p", "waiting_for", "refused"
        print_json({key: msgspec.to_builtins(getattr(state, key)) for key in keys})
        return
    out = console()
    out.print(f"{state.status}, round {state.round:,}")
    if state.waiting_for:
        out.print(f"waiting for {_some(state.waiting_for)}")
    if state.refused:
        out.print("messages refused: " + ", ".join(f"{n:,} {k}" for k, n in state.refused.items()))
    if state.p:
        out.print("", table(["node", "p"], state.p.items()))
    if state.processes:
        rows = [(each.role, str(each.pid or "-"), _some(each.names)) for each in state.processes]
        out.print("", table(["role", "pid", "nodes"], rows, most=100))


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _live(metavar: str, text: str) -> Any:
    return typer.Option(
        metavar=metavar, help=text, rich_help_panel="Your own application's packets"
    )


def node(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run folder, or a guest's connection file.")
    ],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The node's name.")],
    gamma: Annotated[str | None, typer.Option(metavar="G", help="The node's γ.")] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The keys of one of a scenario's [[nodes]]."),
    ] = None,
    udp_listen: Annotated[
        str | None, _live("HOST:PORT", "Each datagram sent here is a packet in the node's queue.")
    ] = None,
    udp_deliver: Annotated[
        str | None, _live("HOST:PORT", "Each packet that the node hears is sent on to here.")
    ] = None,
    tun: Annotated[
        str | None, _live("DEVICE", "Carry IP through a new TUN device (Linux, as root).")
    ] = None,
    address: Annotated[str | None, _live("IP/BITS", "The device's, such as 10.9.0.1/24.")] = None,
    netns: Annotated[
        str | None, _live("NAME", "Put the device in this network namespace, made if need be.")
    ] = None,
    pcap: Annotated[
        str | None, _live("FILE", "Write the packets that the node takes in and hears.")
    ] = None,
) -> None:
    """Join a running emulation as one node. Ctrl-C leaves it.

    Example: csmanet node runs/first --name guest --gamma 0.1
    """
    from csma_core.process.jobs import PortOptions
    from csmanet.launcher.guest import take_part

    port = PortOptions(udp_listen, udp_deliver, tun, address, netns, pcap)
    joined = False

    def watch(host: "Host", bridge: "Bridge | None") -> None:
        nonlocal joined
        for member in host.nodes.values():
            if not joined:
                which = f", which {bridge}" if bridge else ""
                print(f'joined as "{member.settings.name}"{which}; Ctrl-C leaves', file=sys.stderr)
            joined = True
            if sys.stderr.isatty() and host.last_answer:
                line = f"round {host.round:,}   p = {host.last_answer.p[0]:.4f}"
                print(line, end="\r", file=sys.stderr, flush=True)

    try:
        end = take_part(run, name, gamma, config, None if port == PortOptions() else port, watch)
    finally:
        if joined and sys.stderr.isatty():
            print(file=sys.stderr)
    if end.detail:
        raise CsmanetError(f"the run has failed: {end.detail}")
    print("left the run" if end.reason == "left" else "the run has ended", file=sys.stderr)
