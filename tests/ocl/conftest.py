"""These modules take turns with one database and connection, so the compiler is imported once."""

import pytest

from support.cluster import has_postgis

_MORE_MEMORY = 300 * 2**20


@pytest.fixture(scope="module")
def module_db(borrow_database):
    with borrow_database() as session:
        yield session


@pytest.fixture(scope="module")
def limited_db(module_db):
    """A statement has 20 seconds. The backend may map 300 MB beyond what it has with the compiler loaded."""
    module_db.holds("true")
    if has_postgis():
        module_db.run("LOAD 'postgis-3'")
    module_db.run(f"""DO LANGUAGE plpython3u $$
import resource
now = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (now + {_MORE_MEMORY}, resource.RLIM_INFINITY))
$$""")
    module_db.run("SET statement_timeout = '20s'; SET jit = off")
    yield module_db
    module_db.close()  # no other module may inherit the limit
