"""Spatial rules under old snapshots, and with geometries as keys."""

import pytest

from support import races

LAYERS = """
CREATE TABLE well (id integer PRIMARY KEY, g geometry(Point, 32632));
CREATE TABLE field (id integer PRIMARY KEY, g geometry(Polygon, 32632));
CREATE INDEX ON well USING gist (g); CREATE INDEX ON field USING gist (g);
INSERT INTO field VALUES (1, ST_MakeEnvelope(0, 0, 10, 10, 32632))"""
COVERED = "constraint Well.g coveredBy Field.g"


def well(key, x=1):
    return f"INSERT INTO well VALUES ({key}, ST_SetSRID(ST_MakePoint({x}, 1), 32632))"


@pytest.fixture
def farm(gis):
    gis.run(LAYERS)
    return gis


def test_truncate_with_an_old_snapshot_meets_the_writers_that_it_cannot_see(farm):
    farm.add(COVERED)
    farm.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    farm.another().run(well(1))
    farm.fails("40001", "TRUNCATE field; COMMIT")


def test_a_deleted_row_does_not_hide_a_new_one_with_its_key(farm):
    farm.run(well(1))
    farm.add(COVERED)
    farm.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    farm.another().run("DELETE FROM well")
    assert farm.outcome(f"{well(1, x=100)}; COMMIT") in races.LOSING


@pytest.mark.parametrize(
    "rule",
    [
        "CREATE ASSERTION CHECK (NOT EXISTS (SELECT g FROM well GROUP BY g HAVING count(*) > 1))",
        "context Well inv: Well.allInstances()->isUnique(g)",
    ],
)
def test_no_two_equal_geometries(farm, rule):
    farm.add(rule)
    races.assert_both_commit(farm, (well(1), well(2, x=2)), "DELETE FROM well")
    races.assert_one_loses(farm, (well(1), well(2)), "DELETE FROM well", races.SOME_LEVEL_PAIRS)


def test_groups_of_equal_geometries_meet_the_rows_near_them(farm):
    farm.add("""CREATE ASSERTION CHECK (NOT EXISTS (SELECT g FROM well w GROUP BY g
      HAVING count(*) > (SELECT count(*) FROM field f WHERE ST_Intersects(f.g, w.g))))""")
    reset = """DELETE FROM well; INSERT INTO field VALUES (1, ST_MakeEnvelope(0, 0, 10, 10, 32632))
      ON CONFLICT DO NOTHING"""
    races.assert_one_loses(farm, (well(1), "DELETE FROM field"), reset, races.SOME_LEVEL_PAIRS)


def test_a_function_is_not_taken_for_postgis_by_its_name(farm):
    farm.run("""CREATE FUNCTION map.st_touches(a geometry, b geometry) RETURNS boolean
      IMMUTABLE RETURN ST_DWithin(a, b, 100)""")
    farm.add(
        "context Well inv: Field.allInstances()->select(f | map::st_touches(self.g, f.g))->isEmpty()"
    )
    writes = well(1, x=90), "INSERT INTO field VALUES (1, ST_MakeEnvelope(0, 0, 1, 1, 32632))"
    races.assert_one_loses(
        farm, writes, "DELETE FROM well; DELETE FROM field", races.SOME_LEVEL_PAIRS
    )


def test_two_excused_gaps_that_come_to_touch_stay_excused(gis):
    gis.run("""CREATE TABLE block (id integer PRIMARY KEY, g geometry(Polygon, 32632));
      CREATE TABLE lot (LIKE block INCLUDING ALL);
      INSERT INTO block VALUES (1, ST_MakeEnvelope(0, 0, 4, 1, 32632));
      INSERT INTO lot SELECT n, ST_MakeEnvelope(n, 0, n + 1, 1, 32632) FROM generate_series(0, 3) AS n""")
    gis.add("topology r: Block.g must be covered by feature class of Lot.g")
    for place in gis.column("SELECT ST_AsText(g) FROM lot WHERE id IN (1, 2)"):
        gis.run("SELECT add_exception('r', location => %s)", place)
    gis.run("DELETE FROM lot WHERE id = 1")
    gis.run("DELETE FROM lot WHERE id = 2")
    assert gis.holds()
    gis.refuses("DELETE FROM lot WHERE id = 3")
