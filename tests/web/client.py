"""The page's side of the conversation, without a browser."""

import http.client
import json
from pathlib import Path
from urllib.parse import quote, urlsplit

MODELS = Path(__file__).parents[2] / "models"
PARTS = "part,price,demand_rate,lead_time,class\nA,50,1,1,vital\nB,10,2,2,other\nC,5,1,3,other\n"


class Refused(Exception):
    pass


class Client:
    def __init__(self, address):
        found = urlsplit(address)
        self.host, self.token, self.views = found.netloc, found.query.split("=")[1], {}

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection(self.host, timeout=120)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers
        finally:
            connection.close()

    def ask(self, path, body=None, method="GET", **headers):
        status, body, _ = self.request(method, f"/{self.token}/{path}", body, **headers)
        answer = json.loads(body, parse_constant=lambda name: 1 / 0)  # a browser refuses NaN
        if status != 200:
            raise Refused(" ".join(answer["faults"]))
        return answer

    def post(self, action, message=None):
        self.ask(action, json.dumps(message), "POST")

    def wait(self, until=lambda state: not state["busy"]):
        state = self.ask("state")
        self.views = state["views"]
        while not until(state):
            state = self.ask(f"state?since={state['stamp']}")
            self.views |= state["views"]
        self.held = state["held"]
        return self.views

    def act(self, action, message=None):
        self.post(action, message)
        return self.wait()

    def drop(self, *paths, purpose=None, **texts):
        """A keyword is a CSV file's name, but `model` is model.toml."""
        files = {path.name: path.read_bytes() for path in paths}
        files |= {f"{k}.{'toml' if k == 'model' else 'csv'}": v.encode() for k, v in texts.items()}
        keys = [self.ask(f"uploads?name={quote(k)}", v, "PUT")["file"] for k, v in files.items()]
        return self.act("files", {"files": keys, "purpose": purpose})

    def change(self, change, table="parts", **more):
        return self.act(
            "reading", {"change": change, **({"table": table} if table else {}), **more}
        )

    def choose(self, choice, **more):
        return self.act("choice", {"choice": choice, **more})

    def download(self, what, folder):
        path = folder / self.act("download", {"what": what})["file"]["name"]
        path.write_bytes(self.request("GET", f"/{self.token}/download")[1])
        return path

    def column(self, header):
        return next(each for each in self.views["plan"]["columns"] if each["header"] == header)

    @property
    def proven(self):
        return self.views["plan"]["said"][1].startswith("It is proven optimal")

    @property
    def stocks(self):
        return tuple(self.column("stock")["values"])

    @property
    def measures(self):
        return self.views["plan"]["marks"]["exact"]
