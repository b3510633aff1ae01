"""A PostgreSQL server on loopback, with a new database for each who asks."""

import os
import pwd
import shutil
import subprocess
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
from psycopg.rows import dict_row

from state.embedded.process import ServerProcess, claim_port


def _programs():
    """Debian keeps the server's programs off the path."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    assert found, "the tests need PostgreSQL's server; run .ci/system-packages"
    return Path(found).resolve().parent


def _wait_for_status(process, status):
    """Or until it is gone."""
    deadline = time.monotonic() + 60
    with suppress(psutil.NoSuchProcess):
        while process.status() not in (status, psutil.STATUS_ZOMBIE):
            assert time.monotonic() < deadline, f"PostgreSQL's process {process.pid} is not {status}"
            time.sleep(0.005)


class Postgres:
    def __init__(self, synced=False):
        """Killing the server loses nothing that it has written, synced or not. So only a benchmark needs that."""
        self.synced = synced

    def __enter__(self):
        """It refuses to run as root, and another user cannot reach pytest's folders."""
        self.folder, self.port, self._as_user = Path(tempfile.mkdtemp(prefix="stagewire-postgres-")), claim_port(), []
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            os.chown(self.folder, user.pw_uid, user.pw_gid)
            self._as_user = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
        initdb = [_programs() / "initdb", "-D", self.folder / "data", "-U", "ledger", "-A", "trust", "-E", "UTF8"]
        subprocess.run(
            [*self._as_user, *initdb, "--no-locale", "--no-sync"], check=True, capture_output=True, cwd=self.folder
        )
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)

    def start(self):
        (self.folder / "data/postmaster.pid").unlink(missing_ok=True)
        options = ["-D", self.folder / "data", "-h", "127.0.0.1", "-p", self.port, "-k", ""]
        options += [
            "-c",
            f"fsync={self.synced}",
            "-c",
            "shared_memory_type=mmap",
            "-c",
            "dynamic_shared_memory_type=mmap",
        ]
        command = [*self._as_user, _programs() / "postgres", *options]
        self.server = ServerProcess("PostgreSQL", list(map(str, command)), self.folder / "postgres.log")
        self.server.wait_until(self._answers, 90)

    def kill(self):
        """With SIGKILL, and all its sessions too. It would not start again while any holds its shared memory."""
        if self.server.process.poll() is None:
            postmaster = psutil.Process(self.server.process.pid)
            postmaster.suspend()
            _wait_for_status(postmaster, psutil.STATUS_STOPPED)
            processes = [*postmaster.children(recursive=True), postmaster]
            for each in processes:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
            for each in processes:
                _wait_for_status(each, psutil.STATUS_ZOMBIE)
        self.server.stop()

    def new_database(self):
        name = f"ledger_{uuid.uuid4().hex[:8]}"
        query(self.url("postgres"), f"CREATE DATABASE {name}")
        return self.url(name)

    def url(self, database):
        return f"postgresql://ledger@127.0.0.1:{self.port}/{database}"

    def _answers(self):
        with suppress(psycopg.OperationalError):
            return bool(query(self.url("postgres"), "SELECT 1"))
        return False


def query(url, sql):
    with psycopg.connect(url, autocommit=True, row_factory=dict_row) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


def posted_lines(url, table="stagewire_lines"):
    """As text, in the journal's columns."""
    rows = query(url, f"SELECT * FROM {table} ORDER BY batch, line")
    return [{name: str(value) for name, value in row.items() if name not in ("batch", "line")} for row in rows]
