"""A real PostGIS, started for the tests in a temporary folder."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest


@pytest.fixture(scope="session")
def postgis(need):
    """The URL of a database, with its owner's password."""
    controls = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    need(controls, "no PostGIS: apt-get install postgresql-15-postgis-3")
    programs = Path("/usr/lib/postgresql", controls[-1].parts[4], "bin")
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        Path(folder, "password").write_text("owner-secret")
        if user:
            shutil.chown(folder, user)
            shutil.chown(Path(folder, "password"), user)

        def run(program, *arguments):
            subprocess.run(
                [programs / program, "-D", "data", *arguments], cwd=folder, user=user, check=True, capture_output=True
            )

        run(
            "initdb",
            "-U",
            "owner",
            "-A",
            "scram-sha-256",
            "--pwfile",
            "password",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        run("pg_ctl", "-l", "log", "-o", f"-p {port} -h 127.0.0.1 -k {folder} -F", "start")
        try:
            url = f"postgresql://owner:owner-secret@127.0.0.1:{port}/postgres"
            with psycopg.connect(url) as connection:
                connection.execute("create extension postgis; create extension postgis_topology")
            yield url
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
