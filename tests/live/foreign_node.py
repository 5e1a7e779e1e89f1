"""A node written from docs/protocol.md alone: python foreign_node.py CONNECTION NAME GAMMA.

It speaks protocol 1 as first released, with no `features`, and must stay so.
"""

import json
import math
import secrets
import socket
import sys
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client

connection = json.loads(Path(sys.argv[1]).read_text())
name, gamma = sys.argv[2], float(sys.argv[3])
login = connection["username"] or "anonymous"
root, me = f"csmanet/{connection['run']}", f"{login}/{secrets.token_hex(4)}"
node, last, ended = None, {"step": 0}, None


def say(message):
    client.publish(f"{root}/from/{me}", json.dumps(message))


def bounded(theta):
    return min(max(theta, node["alpha"]), 1 / gamma)


def act(step):
    global node
    for order in step.get("orders", ()):
        if order["type"] == "join":
            node = order["settings"]["algorithm"] | {"rate": order["backoff_rate"], "n": 0}
            node["theta"] = bounded(gamma)
        elif order["type"] == "leave":
            node = None
    answer = {"type": "answer", "step": step["step"], "ticket": secrets.randbelow(2**52)}
    if step["type"] == "round":
        n, M = node["n"] + 1, node["M"]
        e = 1 / (n + math.log(n) + 10 * M) if node["step"] == "decaying" else node["step"]
        theta = (1 - e) * node["theta"] + e * M * (node["rate"] * step["idle"] - 1)
        node.update(n=n, theta=bounded(theta))
        if step["ticket"] == last["ticket"]:
            answer["duration"] = 1.0
    return answer | {"p": [gamma * node["theta"]] if node else []}


def on_message(client, userdata, delivery):
    global last, ended
    message = json.loads(delivery.payload)
    if message["type"] == "end":
        ended = f"{message['reason']} {message.get('detail') or ''}"
    elif message["type"] == "pause" or (message["type"] == "round" and node):
        if message["step"] > last["step"]:
            last = act(message)
        if message["step"] == last["step"]:
            say(last)
    elif message["type"] == "beat" and not node:
        say(hello)


hello = {"type": "hello", "protocol": 1, "name": name, "settings": {"gamma": gamma}}
client = Client(CallbackAPIVersion.VERSION2, secrets.token_hex(8))
client.username_pw_set(connection["username"], connection["password"])
client.on_message = on_message
client.connect(connection["host"], connection["port"])
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.subscribe([(f"{root}/all", 0), (f"{root}/to/{me}", 0)])
say(hello)
while ended is None and client.loop(0.5) == 0:
    pass
print(ended)
