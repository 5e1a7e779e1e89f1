"""Checks that a node suits its channel, and that it has a place on a hearing graph."""

from collections.abc import Collection

from csma_core.config.medium import MediumSettings
from csma_core.config.schema import suggestion
from csma_core.config.settings import NodeSettings

# From this ν0·slot on, every gap reads as too long, so Algorithm 5.1 cannot steer Σp to 1.
_LONGEST_SLOT = 2.0


def check_channel(node: NodeSettings, medium: MediumSettings) -> None:
    """Refuse a resolved node whose algorithm or keys cannot work on this medium."""
    kind, slots = node.algorithm.kind, medium.slots
    if node.algorithm.counts_slots and slots is None:
        way_out = 'Give the medium a "standard", or a "slot" and a "collision_time"'
        if medium.channel == "graph":
            way_out = 'A hearing graph has none: use "adaptive", "fixed" or "target-share"'
        raise ValueError(f'the algorithm "{kind}" counts slots. {way_out}')
    if kind == "adaptive" and slots and medium.backoff_rate * slots.slot >= _LONGEST_SLOT:
        raise ValueError(
            f"the slot ({slots.slot:g}) is too long for Algorithm 5.1: backoff_rate × slot is "
            f"{medium.backoff_rate * slots.slot:g}, and must be below {_LONGEST_SLOT:g}. Lower the "
            f'medium\'s "backoff_rate" below {_LONGEST_SLOT / slots.slot:g}, or shorten the slot'
        )
    for key in ("range", "interference_range"):
        if getattr(medium, key) is not None and node.position is None:
            raise ValueError(f'needs a "position", as in [0, 0], since the medium has a "{key}"')
    if node.hears is not None and medium.links is None and medium.layout is None:
        instead = "all hear all" if medium.range is None else "the positions say who hears whom"
        raise ValueError(f'"hears" needs "links" or a "layout" in the medium. Here {instead}')


def check_hears(node: NodeSettings, earlier: Collection[str]) -> None:
    """`earlier` are the nodes that have been there by the time that this one is."""
    for name in node.hears or ():
        if name == node.name:
            raise ValueError(f'hears: "{name}" is the node itself')
        if name not in earlier:
            raise ValueError(
                f'hears: no node named "{name}" has been there by then. {suggestion(name, earlier)}'
            )


def check_placed(joiner: NodeSettings, medium: MediumSettings, placed: Collection[str]) -> None:
    """`placed` are the scenario's first nodes, and those that `links` names."""
    by_name = medium.links is not None or medium.layout is not None
    if by_name and joiner.hears is None and joiner.name not in placed:
        raise ValueError(
            f'node "{joiner.name}" has no place on the graph. List its neighbours in "hears", '
            "or give it hears = [] if it has none"
        )


def check_pairs(medium: MediumSettings, names: Collection[str]) -> None:
    """Refuse a pair in `links` or `spoils` that is not two of these nodes."""
    for key in ("links", "spoils"):
        for index, pair in enumerate(getattr(medium, key) or ()):
            place = f"medium.{key}[{index}]"
            for name in pair:
                if name not in names:
                    raise ValueError(
                        f'{place}: there is no node named "{name}". {suggestion(name, names)}'
                    )
            if pair[0] == pair[1]:
                raise ValueError(f'{place}: names "{pair[0]}" twice')
