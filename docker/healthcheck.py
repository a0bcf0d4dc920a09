"""Exits 0 while the bridge in this container is healthy. It sees the port and TLS only as variables."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPSConnection

address = "127.0.0.1", int(os.environ.get("SPSEARCH_PORT", 9201))
if os.environ.get("SPSEARCH_TLS_CERT"):
    # The certificate names the service, and not the container's loopback.
    connection = HTTPSConnection(*address, context=ssl._create_unverified_context())
else:
    connection = HTTPConnection(*address)
connection.request("GET", "/_spsearch/health")
sys.exit(connection.getresponse().status != 200)
