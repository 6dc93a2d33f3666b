"""Random rules on random maps. Set GEO_SEEDS for a longer search."""

import math
import os
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import geo_oracle as oracle
import pytest
import shapely
from geo_helpers import box, layer, report, same_place

from support import races

SEEDS = range(int(os.environ.get("GEO_SEEDS", 4)))


def dimensions_for(rng):
    return dict(
        zip(
            "ab",
            rng.choice([(2, 2), (2, 2), (1, 1), (1, 2), (0, 2), (2, 0), (2, 1), (0, 1)]),
            strict=True,
        )
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_both_paths_agree_with_the_definitions(gis, seed):
    rng = random.Random(seed)
    gis.run(oracle.SCHEMA.format(kind="geometry"))
    try:
        gis.run("CREATE SCHEMA plain; SET search_path = plain, public")
        gis.run(oracle.SCHEMA.format(kind="text"))
        for _ in range(5):
            dimensions = dimensions_for(rng)
            world = oracle.rows(rng, dimensions, rng.randint(2, 6))
            rules = [oracle.Rule.random(rng, dimensions) for _ in range(4)]
            answers = []
            for schema in ("map", "plain"):
                gis.run(f"SET search_path = {schema}, public")
                oracle.load(gis, world)
                answers.append([report(gis, str(rule)) for rule in rules])
            for rule, postgis, plain in zip(rules, *answers, strict=True):
                expected = rule.violators(world)
                assert set(postgis) == set(plain) <= expected, f"{rule} {world}"
                assert set(postgis) == expected or not rule.is_exact, f"{rule} {world}"
                for key, (detail, location) in postgis.items():
                    assert detail == plain[key][0], f"{rule} {world}"
                    assert same_place(location, plain[key][1]), f"{rule} {detail} {world}"
    finally:
        gis.run("RESET search_path; DROP SCHEMA plain CASCADE")


def change(rng, dimensions):
    name, number, other = rng.choice("ab"), rng.randint(1, 4), rng.randint(1, 4)
    geometry = oracle.values([oracle.shape(rng, dimensions[name])])
    segment = oracle.values([oracle.shape(rng, dimensions[name] or 1)])
    small, opposite = oracle.values([oracle.small(rng)]), "ab".replace(name, "")
    row = f"FROM {name} WHERE id = {number}"
    return rng.choice(
        [f"INSERT INTO {name} VALUES ({number}, {small}, NULL, {geometry}) ON CONFLICT DO NOTHING"]
        * 4
        + [f"UPDATE {name} SET geom = {geometry} WHERE id = {number}"] * 3
        + [
            f"DELETE {row}",
            f"UPDATE {name} SET kind = {small} WHERE id = {number}",
            f"UPDATE {name} SET {opposite}_id = (SELECT id FROM {opposite} WHERE id = {other})"
            f" WHERE id = {number}",
            f"INSERT INTO tie SELECT a.id, b.id FROM a, b WHERE a.id = {number}",
            f"DELETE FROM tie WHERE tail_id = {number}",
            f"INSERT INTO special_{name} SELECT id FROM {name} ON CONFLICT DO NOTHING",
            f"DELETE FROM special_{name} WHERE id = {number}",
            f"INSERT INTO {name}_tag SELECT id, {small}::integer {row}",
            f"DELETE FROM {name}_tag WHERE id = {number}",
            f"INSERT INTO {name}_geom SELECT {rng.randint(0, 9)}, id, {small}::integer,"
            f" {segment}::geometry {row} ON CONFLICT DO NOTHING",
            f"UPDATE {name}_geom SET geometry = {segment} WHERE id % 4 + 1 = {number}",
            f"UPDATE {name}_geom SET grade = {small} WHERE id % 4 + 1 = {number}",
            f"DELETE FROM {name}_geom WHERE id % 4 + 1 = {number}",
        ]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_verdict_at_commit_equals_a_full_check(gis, seed):
    rng = random.Random(seed)
    gis.run(oracle.SCHEMA.format(kind="geometry"))
    verdicts = set()
    for _ in range(4):
        dimensions = dimensions_for(rng)
        rule = oracle.Rule.random(rng, dimensions)
        rule.tolerance &= rule.is_exact
        oracle.load(gis, oracle.rows(rng, dimensions, 4))
        while violators := report(gis, str(rule)):
            table, number = min(violators)
            gis.run(f"DELETE FROM {table} WHERE id = {number}")
        gis.add(str(rule))
        for _ in range(30):
            changes = "; ".join(change(rng, dimensions) for _ in range(rng.randint(1, 3)))
            gis.run(f"BEGIN; {changes}")
            world = {
                table: [
                    (*row[:-1], row[-1] and shapely.from_wkb(row[-1]).wkt) if len(row) == 4 else row
                    for row in gis.rows(f"SELECT * FROM {table}")
                ]
                for table in oracle.TABLES
            }
            expected = "23514" if rule.violators(world) else None
            assert gis.outcome("COMMIT") == expected, f"{rule} {changes} {world}"
            verdicts.add(expected)
        assert gis.holds("R")
        gis.run("SELECT drop_constraint('R')")
    assert verdicts == {None, "23514"}


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_a_rounded_union_hides_no_gap_and_invents_none(gis, kind, seed):
    """Fans of triangles and chains of edges at arbitrary coordinates, crossed by other features."""
    rng = random.Random(seed)
    gis.run(f"""CREATE TABLE a (id integer PRIMARY KEY, geom {kind});
        CREATE TABLE b (id serial PRIMARY KEY, a_id integer REFERENCES a, geom {kind})""")
    incomplete, not_composed = [], []
    for number in range(40):
        origin, size = rng.choice([(0, 1), (45, 1e-3), (5e6, 100)])
        draw = rng.choice([shapely.Polygon, shapely.LineString])

        def spot(angle, radius, origin=origin, size=size):
            return origin + size * radius * math.cos(angle), origin + size * radius * math.sin(
                angle
            )

        ring = [spot(n + rng.uniform(0, 0.5), rng.uniform(1, 2)) for n in range(6)]
        ring.append(ring[0])
        hub = [spot(0, 0.1)] * (draw is shapely.Polygon)
        pieces = [draw([*edge, *hub]) for edge in pairwise(ring)]
        if rng.random() < 0.3:
            incomplete.append(number)
            del pieces[0]
        for _ in range(rng.randint(1, 4)):  # none reaches the first piece
            pieces.append(draw([spot(rng.uniform(2.6, 4.9), radius) for radius in (0.3, 2.5, 3)]))
        whole = draw(ring)
        if hub and number not in incomplete and rng.random() < 0.4:
            whole = shapely.LineString([*hub, *ring[3:6]])  # along a seam, then along the rim
            not_composed.append(number)
        gis.run("INSERT INTO a VALUES (%s, %s)", number, whole.wkb_hex)
        for piece in pieces:
            gis.run("INSERT INTO b (a_id, geom) VALUES (%s, %s)", number, piece.wkb_hex)
    for verb, others in (("coveredBy", []), ("(IN|EQ) union", []), ("composedOf", not_composed)):
        expected = {*incomplete, *others}
        assert set(gis.violators(f"constraint A.geom {verb} A.bs.geom")) == expected, verb


def test_concurrent_writers_never_commit_a_violation(gis):
    layer(gis, "parcel", "geometry", box(0, 0, 2, 2))
    layer(gis, "well", "geometry")
    rules = """constraint Parcel.geom (DJ|TC) forall Parcel.geom
        constraint Well.geom coveredBy Parcel.geom"""
    gis.add(rules)

    def client(number, session):
        rng, outcomes = random.Random(number), set()
        for _ in range(60):
            key, x, y = (rng.randint(0, 7) for _ in range(3))
            table, shape = rng.choice(
                [("parcel", box(x, y, x + 3, y + 2)), ("well", f"POINT({x} {y})")]
            )
            write = f"INSERT INTO {table} VALUES ({key}, '{shape}')" * (rng.random() < 0.8)
            outcomes.add(
                session.outcome(
                    f"BEGIN ISOLATION LEVEL {rng.choice(races.LEVELS)};"
                    f" DELETE FROM {table} WHERE id = {key}; {write}; SET CONSTRAINTS ALL IMMEDIATE;"
                    " SELECT pg_sleep(0.002); COMMIT"
                )
            )
        return outcomes

    with ThreadPoolExecutor(4) as pool:
        running = [pool.submit(client, number, gis.another()) for number in range(4)]
        while not all(future.done() for future in running):
            assert gis.holds(), gis.notices
    outcomes = set().union(*(future.result() for future in running))
    assert {None, "23514"} <= outcomes <= {None, "23505", *races.LOSING}
    assert gis.holds()
