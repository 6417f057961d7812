"""Usage: client.py SERVICE_URL NAME PORT METADATA_JSON.

Registers through py_eureka_client, and serves the instances that the library has discovered at /view.
"""

import json
import os
import signal
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from py_eureka_client import eureka_client

url, name, port, metadata = sys.argv[1:]


class View(BaseHTTPRequestHandler):
    def do_GET(self):
        seen = [
            {"app": instance.app, "host": instance.hostName, "port": instance.port.port, "metadata": instance.metadata}
            for application in client.applications.applications
            for instance in application.up_instances
        ]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(seen).encode())

    def log_message(self, *_):
        pass


client = eureka_client.init(
    eureka_server=url,
    app_name=name,
    instance_host="127.0.0.1",
    instance_ip="127.0.0.1",
    instance_port=int(port),
    metadata=json.loads(metadata),
    renewal_interval_in_secs=1,
)

# The library's heartbeat thread outlives stop() and would register the instance again.
# This lock keeps a heartbeat from running during or after the shutdown.
turn = threading.Lock()
send_heartbeat = client.send_heartbeat


async def send_heartbeat_in_turn():
    with turn:
        await send_heartbeat()


def stop(*_):
    with turn:
        eureka_client.stop()
        os._exit(0)


client.send_heartbeat = send_heartbeat_in_turn
signal.signal(signal.SIGTERM, stop)
server = HTTPServer(("127.0.0.1", int(port)), View)
print("ready", flush=True)
server.serve_forever()
