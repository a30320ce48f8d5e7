"""Real server processes for tests and benchmarks."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

COMMAND = [sys.executable, "-m", "stopeplan.server"]


def environment(**extra):
    """This process's, less any settings for a server of the user's own."""
    return {key: value for key, value in os.environ.items() if not key.startswith("STOPEPLAN_")} | extra


def wait_for(condition, seconds=60, what=None):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what or condition}")
        time.sleep(0.05)
    return value


class Server:
    """`with Server(folder, "--jobs", "1") as server:` gives `server.address` on a free loopback port.

    Its log and, unless `database` is given, its SQLite file are in `folder`. Servers that share a folder are
    replicas of one service.
    """

    def __init__(self, folder, *arguments, database=None, env=None, command=COMMAND):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.database = database or f"sqlite:///{self.folder / 'stopeplan.sqlite'}"
        self.log_path = self.folder / f"server-{time.time_ns()}.log"
        self.address = self.metrics_address = "127.0.0.1:0"
        self.process = None
        self._command, self._arguments, self._env = command, [str(word) for word in arguments], env or {}

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self):
        """Starts it, or starts it again on the same ports."""
        self.launch()
        return self.wait()

    def launch(self):
        ports = ["--listen", self.address, "--metrics", self.metrics_address]
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._command, *ports, *self._arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment(STOPEPLAN_DATABASE=self.database, **self._env),
                text=True,
            )
        return self

    def wait(self):
        line = self.process.stdout.readline()
        if not line.startswith("listening on "):
            self.kill()
            raise RuntimeError(f"the server did not start:\n{self.log_text()}")
        self.address = line.split()[-1]
        self.metrics_address = self.logged("serving")[-1]["metrics"]
        return self

    def stop(self):
        """Drains it with SIGTERM, and returns its exit status."""
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process.stdout.close()

    def workers(self):
        return [child for child in psutil.Process(self.process.pid).children() if is_alive(child)]

    def scratch_files(self):
        """Those of uploads, solves and exports under way."""
        roots = Path(tempfile.gettempdir()).glob(f"stopeplan-*-{self.process.pid}-*")
        return [path for root in roots for _, _, names in os.walk(root) for path in names]

    def log_text(self):
        return self.log_path.read_text(encoding="utf-8")

    def logged(self, start, **fields):
        """The log's entries whose message starts so, and that have these fields."""
        lines = self.log_text().splitlines(keepends=True)
        entries = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]
        return [
            entry
            for entry in entries
            if entry["message"].startswith(start) and fields.items() <= entry.items()
        ]

    def http(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.metrics_address}{path}", timeout=10) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http("/metrics"))
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
