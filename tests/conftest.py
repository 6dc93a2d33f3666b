from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

import psycopg
import pytest
from pytest_postgresql.janitor import DatabaseJanitor

from support import schemas
from support.cluster import PORT, Cluster, require_postgis
from support.reuse import Reusable

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"
_numbers = count()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that creates the extension postgis is skipped on a server that lacks it."""
    try:
        return (yield)
    except psycopg.NotSupportedError as error:
        if error.diag.message_primary == 'extension "postgis" is not available':
            require_postgis()
        raise


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture(scope="session")
def cluster():
    with Cluster().initialise().start() as started:
        with started.connect() as session:
            session.run("CREATE DATABASE with_extension")
            session.run("CREATE ROLE alice LOGIN; CREATE ROLE bob LOGIN; CREATE ROLE clerk LOGIN")
        with started.connect("with_extension") as session:
            session.run("CREATE EXTENSION pg_invariant CASCADE")
        yield started


@contextmanager
def _databases(cluster):
    with ExitStack() as stack:

        def create(template="with_extension"):
            name = f"test_{next(_numbers)}"
            address = {"user": "postgres", "host": str(cluster.home), "port": PORT}
            stack.enter_context(DatabaseJanitor(**address, dbname=name, template_dbname=template))
            return stack.enter_context(cluster.connect(name))

        yield create


@pytest.fixture
def new_database(cluster):
    with _databases(cluster) as create:
        yield create


@pytest.fixture(scope="module")
def module_db(cluster):
    """For tests that only read, or that roll back."""
    with _databases(cluster) as create:
        yield create()


@pytest.fixture(scope="session")
def borrow_database(cluster):
    """Lends a database that its last borrower left as good as new, or else a new one."""
    spare = []

    @contextmanager
    def borrow():
        if spare:
            reusable, databases = spare.pop()
        else:
            databases = ExitStack()
            reusable = Reusable(databases.enter_context(_databases(cluster))())
        yield reusable.session
        if reusable.reset():
            spare.append((reusable, databases))
        else:
            databases.close()

    yield borrow
    for _, databases in spare:
        databases.close()


@pytest.fixture
def db(borrow_database):
    with borrow_database() as session:
        yield session


@pytest.fixture
def teams(db):
    db.run(schemas.TEAMS)
    return db


@pytest.fixture
def company(db):
    db.run(schemas.COMPANY)
    return db


@pytest.fixture
def invoices(db):
    db.run(schemas.INVOICES)
    return db


@pytest.fixture
def own_cluster():
    """For tests that crash, copy or upgrade a server."""
    with Cluster().initialise().start() as started:
        with started.connect() as session:
            session.run("CREATE EXTENSION pg_invariant CASCADE")
        yield started


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return SHARED_DATA
