"""A real Prometheus on loopback, which scrapes Envoy and evaluates the shipped alert rules."""

import json
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlencode

from .client import request
from .process import ROOT, Process, debian_program, free_port
from .server import Json

ALERTS = ROOT / "monitoring/alerts.yaml"


def promtool() -> Path:
    return debian_program("promtool", "prometheus")


class Prometheus(Process):
    def __init__(self, folder: Path, admin_ports: Sequence[int]) -> None:
        targets = [{"targets": [f"127.0.0.1:{port}" for port in admin_ports]}]
        job = {"job_name": "envoy", "metrics_path": "/stats/prometheus", "static_configs": targets}
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "scrape_configs": [job],
            "rule_files": [str(ALERTS)],
        }
        (folder / "prometheus.json").write_text(json.dumps(config))
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        options = [f"--config.file={folder}/prometheus.json", f"--storage.tsdb.path={folder}/data"]
        program = debian_program("prometheus", "prometheus")
        super().__init__([program, *options, f"--web.listen-address={address}"], folder / "prometheus.log")
        self.wait_until(lambda: request(f"{self.url}/-/ready").status == 200, "Prometheus")

    def query(self, expression: str) -> list[Json]:
        reply = request(f"{self.url}/api/v1/query?{urlencode({'query': expression})}")
        assert reply.status == 200, (expression, reply.text)
        return list(reply.json["data"]["result"])
