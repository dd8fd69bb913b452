"""A real PostgreSQL with PostGIS on the loopback address. `scripts/test` installs it."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

USER = "mapper"


@dataclass(frozen=True)
class Database:
    programs: Path
    port: int
    password: str

    def sql(self, statements):
        """In a session of its own, as a colleague would. Returns the rows, as lists of text."""
        where = f"host=127.0.0.1 port={self.port} user={USER} dbname=postgres"
        command = [self.programs / "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-F", "\t", where]
        env = {"PGPASSWORD": self.password, "PGCLIENTENCODING": "UTF8"}
        printed = subprocess.check_output(command, input=statements, env=env, encoding="utf-8")
        return [line.split("\t") for line in printed.splitlines()]

    def source(self, table):
        return (
            f"dbname='postgres' host=127.0.0.1 port={self.port} user='{USER}' "
            f'password=\'{self.password}\' sslmode=disable table="public"."{table}" (geom)'
        )


@contextmanager
def running_postgis():
    programs = Path(os.environ.get("CARTODIFF_POSTGRES") or pytest.skip("there is no PostGIS"))
    # PostgreSQL refuses to run as root.
    owner = "nobody" if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as probe:
        database = Database(programs, probe.getsockname()[1], secrets.token_hex(12))
    with tempfile.TemporaryDirectory(prefix="cartodiff-postgis-") as home:
        Path(home, "password").write_text(database.password)
        for path in (home, Path(home, "password")) if owner else ():
            shutil.chown(path, owner)

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=home, env={}, user=owner, check=True)

        login = f"-U {USER} --pwfile password -A scram-sha-256"
        run("initdb", *login.split(), "-E", "UTF8", "--no-locale", "--no-sync")
        options = f"-h 127.0.0.1 -p {database.port} -k '' -c fsync=off -c lock_timeout=5s"
        run("pg_ctl", "start", "-l", "log", "-o", options)
        try:
            database.sql("CREATE EXTENSION postgis")
            yield database
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
