"""Real Alertmanager and Prometheus, and a pager at their end."""

import json
import subprocess
import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import yaml

from tests.support.tools import need
from tests.support.waiting import free_port, wait_until

ROOT = Path(__file__).parents[2]
RULES = ROOT / "helm/quantband/files/alerts.yml"


class Pager(ExitStack):
    """An Alertmanager, and the webhook receiver that it notifies."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        folder.mkdir(exist_ok=True)
        self.address, self._prometheus = (f"127.0.0.1:{free_port()}" for _ in range(2))
        self.pages = pages = []

        class Receiver(BaseHTTPRequestHandler):
            def do_POST(self):
                pages.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
                self.send_response(200)
                self.end_headers()

        self._receiver = self.enter_context(HTTPServer(("127.0.0.1", 0), Receiver))
        threading.Thread(target=self._receiver.serve_forever, daemon=True).start()
        self.callback(self._receiver.shutdown)

    def start(self):
        hook = {"url": f"http://127.0.0.1:{self._receiver.server_port}/"}
        config = {
            "route": {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"},
            "receivers": [{"name": "hook", "webhook_configs": [hook]}],
        }
        program = need("alertmanager", "prometheus-alertmanager")
        self._run(
            program, config, self.address, f"--storage.path={self._folder}", "--cluster.listen-address="
        )

    def discover(self, **jobs):
        """Make these processes all that service discovery has."""
        groups = [
            {"targets": [f"127.0.0.1:{process.port}"], "labels": {"job": f"quantband-{job}"}}
            for job, process in jobs.items()
        ]
        (self._folder / "next").write_text(json.dumps(groups))
        (self._folder / "next").replace(self._folder / "targets.json")

    def start_prometheus(self, rules=RULES):
        discovery = {"files": [str(self._folder / "targets.json")], "refresh_interval": "1s"}
        config = {
            "global": {"scrape_interval": "2s", "evaluation_interval": "1s"},
            "rule_files": [str(rules)],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": [self.address]}]}]},
            "scrape_configs": [{"job_name": "quantband", "file_sd_configs": [discovery]}],
        }
        flags = (f"--storage.tsdb.path={self._folder / 'tsdb'}", "--rules.alert.resend-delay=1s")
        self._run(need("prometheus"), config, self._prometheus, *flags)

    def query(self, expression):
        with suppress(httpx.HTTPError):
            answer = httpx.get(
                f"http://{self._prometheus}/api/v1/query", params={"query": expression}, trust_env=False
            )
            return answer.raise_for_status().json()["data"]["result"]
        return None

    def alerts(self):
        """What Alertmanager holds now, or None if it does not answer yet."""
        with suppress(httpx.HTTPError):
            return (
                httpx.get(f"http://{self.address}/api/v2/alerts", trust_env=False).raise_for_status().json()
            )
        return None

    def _run(self, program, config, address, *flags):
        path = self._folder / f"{Path(program).name}.yml"
        path.write_text(yaml.safe_dump(config))
        process = subprocess.Popen(
            [program, f"--config.file={path}", f"--web.listen-address={address}", *flags]
        )
        self.callback(process.wait)
        self.callback(process.kill)

    def wait_for(self, status, **labels):
        def page():
            found = (page for page in self.pages if labels.items() <= page["labels"].items())
            return next((page for page in found if page["status"] == status), None)

        return wait_until(page, what=lambda: f"a {status} page among {self.pages}")
