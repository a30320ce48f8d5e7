"""What this replica counts about jobs. No label names a tenant: metrics are served without a token."""

import logging
from typing import Any

from prometheus_client import Counter, Gauge, Histogram

from stopeplan.api.parameters import spelling
from stopeplan.v1.job_pb2 import JobKind, JobState

log = logging.getLogger("stopeplan.jobs")

_SECONDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3600)

JOBS = Gauge("stopeplan_jobs", "Unfinished jobs in the whole service.", ["kind", "state"])
JOBS_ENDED = Counter("stopeplan_jobs_ended", "Jobs that this replica ended.", ["kind", "state"])
JOBS_REQUEUED = Counter("stopeplan_jobs_requeued", "Running jobs that this replica queued again.", ["cause"])
WAIT_SECONDS = Histogram(
    "stopeplan_wait_seconds", "From submission to a first attempt.", ["kind"], buckets=_SECONDS
)
SOLVE_SECONDS = Histogram("stopeplan_solve_seconds", "The length of an attempt.", ["kind"], buckets=_SECONDS)
SOLVING = Gauge("stopeplan_solving", "Jobs being solved on this replica.")
REPLICAS = Gauge("stopeplan_replicas", "Replicas that hold a lease.")
DATABASE_UP = Gauge("stopeplan_database_up", "1 while this replica reaches the database.")


def word(enum: Any, number: int) -> str:
    return spelling(enum.DESCRIPTOR, number)


def job_ended(name: str, tenant: str, kind: int, state: int, reason: str | None = None) -> None:
    JOBS_ENDED.labels(word(JobKind, kind), word(JobState, state)).inc()
    log.info(f"job {word(JobState, state)}", extra={"job": name, "tenant": tenant, "reason": reason})
