"""Killed backends, crashes, prepared transactions and connection poolers."""

import os
import shutil
import signal
import subprocess
import time

import psycopg
import pytest

from support.cluster import PORT, server_user
from support.schemas import FEW_JUNIORS, TEAMS, TOO_MANY
from support.session import Session

ONE_MORE = "INSERT INTO player VALUES ({}, 1, 20)"


def once_it_answers(connect):
    for _ in range(400):
        try:
            return connect()
        except psycopg.OperationalError:
            time.sleep(0.05)
    pytest.fail("no answer")


@pytest.fixture
def server(own_cluster):
    with own_cluster.connect() as db:
        db.run(TEAMS)
        db.add(FEW_JUNIORS)
    return own_cluster


def assert_sound(db):
    assert db.holds()
    assert db.helper_rows("events") == 0
    assert db.ailments() == []
    db.refuses(TOO_MANY)


def test_backend_is_terminated_mid_transaction(teams):
    teams.add(FEW_JUNIORS)
    doomed = teams.another()
    doomed.run(
        f"BEGIN; {ONE_MORE.format(4)}; SET CONSTRAINTS ALL IMMEDIATE; SET CONSTRAINTS ALL DEFERRED"
    )
    doomed.run(TOO_MANY)
    teams.run("SELECT pg_terminate_backend(%s, 10000)", doomed.connection.info.backend_pid)
    assert_sound(teams)
    teams.run(ONE_MORE.format(4))


def test_backend_is_killed_and_takes_the_server_down(server):
    with server.connect() as doomed, server.connect() as witness:
        doomed.run(f"BEGIN; {TOO_MANY}")
        os.kill(doomed.connection.info.backend_pid, signal.SIGKILL)
        with pytest.raises(psycopg.Error):
            witness.run("SELECT pg_sleep(30)")
    with once_it_answers(server.connect) as db:
        assert_sound(db)
        db.run(ONE_MORE.format(4))


def test_prepare_checks_and_keeps_its_locks(teams):
    teams.add(FEW_JUNIORS)
    teams.refuses(f"BEGIN; {TOO_MANY}; PREPARE TRANSACTION 'bad'")
    teams.run(f"BEGIN; {ONE_MORE.format(4)}; PREPARE TRANSACTION 'good'")
    teams.run("INSERT INTO player VALUES (6, 2, 20)")
    rival = teams.another().begin_running(ONE_MORE.format(5))
    teams.run("COMMIT PREPARED 'good'")
    assert rival.result() == "23514"


def test_prepared_transaction_outlives_a_crash(server):
    with server.connect() as db:
        db.run(f"BEGIN; {ONE_MORE.format(4)}; PREPARE TRANSACTION 'survivor'")
    server.stop("immediate")
    server.start()
    with server.connect() as db, server.connect() as late:
        late.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        db.fails("40001", ONE_MORE.format(5))
        db.run("COMMIT PREPARED 'survivor'")
        late.fails("40001", ONE_MORE.format(5) + "; COMMIT")
        db.refuses(ONE_MORE.format(5))
        db.run("INSERT INTO player VALUES (6, 2, 20)")
        assert_sound(db)


@pytest.fixture
def pooled(teams, cluster):
    home, name = cluster.home, teams.address["dbname"]
    (home / "users.txt").write_text('"postgres" ""\n')
    (home / "pgbouncer.ini").write_text(f"""
[databases]
{name} = host={home} port={PORT}
[pgbouncer]
unix_socket_dir = {home}
listen_port = {PORT + 1000}
auth_type = trust
auth_file = {home}/users.txt
pool_mode = transaction
default_pool_size = 1
""")
    command = [shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", "-q", home / "pgbouncer.ini"]
    with subprocess.Popen(command, cwd=home, **server_user()) as pooler:
        try:
            with once_it_answers(
                lambda: Session(**teams.address | {"port": PORT + 1000})
            ) as session:
                yield session
        finally:
            pooler.kill()
    (home / f".s.PGSQL.{PORT + 1000}").unlink()


@pytest.mark.parametrize("deferred", [True, False])
def test_clients_share_one_backend_through_pgbouncer(pooled, deferred):
    other = pooled.another()
    assert pooled.value("SELECT pg_backend_pid()") == other.value("SELECT pg_backend_pid()")
    pooled.add(FEW_JUNIORS, deferred)
    other.refuses(f"BEGIN; {TOO_MANY}; COMMIT")
    pooled.run(ONE_MORE.format(4))
    other.refuses(ONE_MORE.format(5))
    assert pooled.pending() == []
    assert_sound(other)
