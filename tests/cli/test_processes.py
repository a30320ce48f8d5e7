"""The command as a process: Ctrl-C, a terminal, and `serve`."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from stopeplan import Client
from stopeplan.v1 import job_pb2
from tests.client import mine
from tests.servers import Server, environment, is_alive, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs process groups and a pseudo-terminal")
COMMAND = [sys.executable, "-m", "stopeplan"]


@contextmanager
def long_run(folder, *arguments, stderr=subprocess.PIPE):
    mine.hard_stopes().to_csv(folder / "stopes.csv", index=False)
    tables = {"schedule": mine.HARD_SCHEDULE, "solver": mine.HARD_SOLVER}
    keys = [f"{table}.{key} = {value}" for table in tables for key, value in tables[table].items()]
    (folder / "study.toml").write_text("\n".join(['layout.stopes = "stopes.csv"', *keys]))
    with subprocess.Popen(
        [*COMMAND, "run", "study.toml", "--out", "plan", *arguments],
        cwd=folder,
        env=environment(TERM="xterm", COLUMNS="100"),
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(stream, words):
    return next(line for line in stream if words in line)


def test_a_first_ctrl_c_keeps_the_best_plan_and_the_bars_show_it(tmp_path):
    screen, terminal = os.openpty()
    with long_run(tmp_path, stderr=terminal) as process, os.fdopen(screen, encoding="utf-8") as shown:
        os.close(terminal)
        assert "/200 s" in read_until(shown, "best ") + read_until(shown, "/200 s")
        started = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        read_until(shown, "keeping the best plan")
        with pytest.raises(OSError):  # the terminal closes
            assert not read_until(shown, "Traceback")
        assert "feasible" in process.stdout.read() and process.wait() == 0
    assert json.loads((tmp_path / "plan" / "summary.json").read_text())["schedule"]["npv"] > 0
    assert started and wait_for(lambda: not any(map(is_alive, started)))


def test_a_second_ctrl_c_abandons_the_job(tmp_path):
    # `serve` becomes the server, so that it is this process that is frozen, and later drained.
    with Server(tmp_path / "server", command=[*COMMAND, "serve"]) as server:
        with long_run(tmp_path, "--server", server.address) as process:
            job = read_until(process.stderr, "jobs/").split()[-1]
            server.process.send_signal(signal.SIGSTOP)
            process.send_signal(signal.SIGINT)
            read_until(process.stderr, "Stopping")
            process.send_signal(signal.SIGINT)
            server.process.send_signal(signal.SIGCONT)
            assert process.wait(60) == 1
            assert "Traceback" not in process.stderr.read()
        with Client(server.address) as client:
            wait_for(lambda: client.get_job(job).HasField("end_time"))
            assert client.get_job(job).state != job_pb2.JOB_STATE_FAILED
        assert server.stop() == 0
    assert not (tmp_path / "plan").exists()
