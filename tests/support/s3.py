"""moto's S3 server on loopback, behind credentials that nothing may show."""

import itertools
import logging
import urllib.request

from moto.server import ThreadedMotoServer

SECRETS = {
    "AWS_ACCESS_KEY_ID": "AKIAHUSHHUSH0000KEY1",
    "AWS_SECRET_ACCESS_KEY": "hush-hush-secret",
    "AWS_SESSION_TOKEN": "hush-hush-token",
}


class S3:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server, self._numbers = ThreadedMotoServer("127.0.0.1", 0, False), itertools.count()
        self._server.start()
        self.port = self._server.get_host_and_port()[1]

    def env(self, port=None):
        endpoint = f"http://127.0.0.1:{port or self.port}"
        return SECRETS | {"AWS_ENDPOINT_URL": endpoint, "NO_PROXY": "127.0.0.1"}

    def bucket(self):
        name = f"bucket-{next(self._numbers)}"
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/{name}", method="PUT")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
        return f"s3://{name}"

    def stop(self):
        self._server.stop()
