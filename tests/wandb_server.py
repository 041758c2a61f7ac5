"""A stand-in for W&B's server on loopback, which knows just enough for the real client."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        status, answer = self.server.answer(self.path, json.loads(body))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """With `deleted`, it answers 409 to a run's start. `streamed` is what runs have sent since."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.deleted = False
        self.streamed = []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def answer(self, path, request):
        if path.endswith("file_stream"):
            self.streamed.append(request)
            return 200, {}
        if "upsertBucket" in request["query"]:
            if self.deleted:
                return 409, {"errors": [{"message": "run was previously created and deleted"}]}
            project = {"name": "priorsep", "entity": {"name": "team"}}
            run = {"id": "stored", "name": request["variables"].get("name"), "project": project}
            return 200, {"data": {"upsertBucket": {"bucket": run}}}
        if "createRunFiles" in request["query"]:
            return 200, {"data": {"createRunFiles": {"files": []}}}
        return 200, {"data": {"viewer": {"id": "me", "entity": "team"}}}

    def go_down(self):
        self.shutdown()
        self.server_close()
