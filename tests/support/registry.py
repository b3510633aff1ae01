"""A mock schema registry on loopback: the few routes that a reader of records uses."""

import base64
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import avro.io
import avro.schema


def framed(schema_id, data):
    return b"\0" + schema_id.to_bytes(4) + data


def avro_writer(schema_id, schema):
    """Apache's own library, which is not the one that reads the records."""
    writer = avro.io.DatumWriter(avro.schema.parse(json.dumps(schema)))

    def write(value):
        writer.write(value, avro.io.BinaryEncoder(data := io.BytesIO()))
        return framed(schema_id, data.getvalue())

    return write


def in_avro(schema_id, schema, value):
    return avro_writer(schema_id, schema)(value)


class MockRegistry:
    """Set `status` to have every request fail with it, or to 0 to have it hang up."""

    def __init__(self, login=None, tls=None):
        self.schemas, self.subjects, self.status, self.login = {}, {}, None, login
        registry = self

        class Routes(BaseHTTPRequestHandler):
            def do_GET(self):
                if registry.status != 0:
                    status, content = registry.answer(unquote(self.path.partition("?")[0]), self.headers)
                    body = json.dumps(content).encode()
                    self.send_response(status)
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Routes)
        if tls:
            self.server.socket = tls.wrap_socket(self.server.socket, server_side=True)
        self.address = f"127.0.0.1:{self.server.server_port}"
        self.url = f"http{'s' if tls else ''}://{self.address}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()

    def register(self, schema_id, schema, kind="AVRO", subject=None, references=()):
        links = [{"name": each, "subject": each, "version": 1} for each in references]
        entry = {"schema": json.dumps(schema), "references": links} | ({} if kind == "AVRO" else {"schemaType": kind})
        self.schemas[schema_id] = entry
        if subject:
            self.subjects[subject] = entry | {"id": schema_id, "subject": subject, "version": 1}

    def answer(self, path, headers):
        if self.status:
            return self.status, {"error_code": self.status, "message": "out of order"}
        if self.login and headers["Authorization"] != "Basic " + base64.b64encode(self.login.encode()).decode():
            return 401, {"error_code": 401, "message": "Unauthorized"}
        match path.strip("/").split("/"):
            case ["schemas", "ids", number] if int(number) in self.schemas:
                return 200, self.schemas[int(number)]
            case ["schemas", "ids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case ["subjects", subject, "versions", "1"] if subject in self.subjects:
                return 200, self.subjects[subject]
            case ["subjects"]:
                return 200, list(self.subjects)
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
