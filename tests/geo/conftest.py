import pytest

from support.cluster import has_postgis, require_postgis
from support.reuse import SAVED_PLANS

# Off the search path, and with a name that needs quoting.
GIS = '"Post GIS"'

_MOST_SAVED_PLANS = 700


@pytest.fixture(scope="session")
def postgis_template(cluster):
    with cluster.connect() as session:
        session.run("CREATE DATABASE with_postgis TEMPLATE with_extension")
    with cluster.connect("with_postgis") as session:
        session.run(f"CREATE SCHEMA {GIS}; GRANT USAGE ON SCHEMA {GIS} TO PUBLIC")
        if has_postgis():
            session.run(f"CREATE EXTENSION postgis SCHEMA {GIS}")
    return "with_postgis"


@pytest.fixture(scope="session")
def _connection(cluster, postgis_template):
    """Tests share a connection, since loading PostGIS and Shapely takes a while.

    It is replaced now and then. PL/pgSQL keeps the plans of dropped functions, and all DDL walks them.
    """
    with cluster.connect() as session:
        session.run(f"CREATE DATABASE maps TEMPLATE {postgis_template}")
        session.run(f"ALTER DATABASE maps SET search_path = map, public, {GIS}")
    session = cluster.connect("maps")

    def current():
        nonlocal session
        if session.value(SAVED_PLANS) > _MOST_SAVED_PLANS:
            session.close()
            session = cluster.connect("maps")
        return session

    yield current
    session.close()


@pytest.fixture
def gis(_connection, request):
    if "kind" not in request.fixturenames or request.getfixturevalue("kind") == "geometry":
        require_postgis()
    session = _connection()
    session.run("CREATE SCHEMA map")
    yield session
    session.end_all_work()
    for name in session.stored():
        session.run("SELECT drop_constraint(%s)", name)
    session.run("DROP SCHEMA map CASCADE")
    session.notices.clear()


@pytest.fixture(params=["geometry", "text"])
def kind(request):
    """The type of the spatial columns, which chooses between PostGIS and Shapely."""
    return request.param
