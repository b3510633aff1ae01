"""The dashboard on a free loopback port, and a book for it to show."""

import http.client
import json
import threading
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from urllib.parse import urlencode

from stagewire.web.access import Access
from stagewire.web.app import create_app
from stagewire.web.server import listening, new_server
from stagewire.web.source import Source

SEGMENTS = {"cards": {"pd_12m": 0.05, "lgd": 0.8, "repayment": "revolving", "remaining_term": 24}}


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Dashboard:
    port: int

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def ask(self, path, method="GET", **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def api(self, path, **parameters):
        answer = self.ask(f"/api/v1/{path}?{urlencode(parameters)}")
        assert answer.status == 200, answer.body
        return answer.json


@contextmanager
def served(source, access=None, gauge=None):
    with listening("127.0.0.1", 0) as listener, closing(source):
        server = new_server(create_app(source, access or Access(), gauge))
        dashboard = Dashboard(listener.getsockname()[1])
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield dashboard
        finally:
            server.should_exit = True
            thread.join()


def source_of(client, prefix):
    return Source(lambda: nullcontext(client), "the test's Redis", prefix)
