"""Single nodes, without a medium."""

from csma_core.config.scenario import resolve
from csma_core.protocol.messages import Join
from nodes.node import Node


def settings_of(medium=None, **keys):
    return resolve({"medium": medium or {}, "nodes": [{"name": "a"} | keys]}, "test").nodes[0]


def lone_node(keys, now=0.0, key="key", medium=None, **join):
    return Node(settings_of(medium, **keys), Join("a", {}, 1.0, key, **join), now)
