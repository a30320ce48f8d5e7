"""A real PostgreSQL for tests and benchmarks."""

import importlib.util
import os
import secrets

from tests.system import require


def postgres():
    """`with postgres() as running:` gives a new, empty server."""
    from deploy import cluster

    require(os.name == "posix" and cluster.find_postgres(), "postgresql")
    require(importlib.util.find_spec("psycopg"), "psycopg")
    return cluster.Postgres()


def new_database(running):
    """The URL of an empty database."""
    import psycopg

    name = f"test_{secrets.token_hex(4)}"
    with psycopg.connect(running.url(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return running.url(name)
