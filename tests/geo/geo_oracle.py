"""Random maps and rules, and a brute-force reading of the definitions.

Everything lies on a grid of whole numbers, so nothing is ever rounded and no sliver is narrow.
"""

from dataclasses import dataclass
from itertools import combinations

import shapely

SCHEMA = """
CREATE TABLE b (id integer PRIMARY KEY, kind integer, a_id integer, geom {kind});
CREATE TABLE a (id integer PRIMARY KEY, kind integer, b_id integer, geom {kind});
ALTER TABLE a ADD FOREIGN KEY (b_id) REFERENCES b ON DELETE SET NULL;
ALTER TABLE b ADD FOREIGN KEY (a_id) REFERENCES a ON DELETE SET NULL;
CREATE TABLE tie (
  head_id integer REFERENCES a ON DELETE CASCADE, tail_id integer REFERENCES b ON DELETE CASCADE);
CREATE TABLE special_a (id integer PRIMARY KEY REFERENCES a ON DELETE CASCADE);
CREATE TABLE special_b (id integer PRIMARY KEY REFERENCES b ON DELETE CASCADE);
CREATE TABLE a_tag (id integer REFERENCES a ON DELETE CASCADE, tag integer);
CREATE TABLE b_tag (id integer REFERENCES b ON DELETE CASCADE, tag integer);
CREATE TABLE a_geom (
  id integer PRIMARY KEY, a_id integer REFERENCES a ON DELETE CASCADE, grade integer, geometry {kind});
CREATE TABLE b_geom (
  id integer PRIMARY KEY, b_id integer REFERENCES b ON DELETE CASCADE, grade integer, geometry {kind});
"""
TABLES = ["a", "b", "tie", "special_a", "special_b", "a_tag", "b_tag", "a_geom", "b_geom"]
RELATIONS = ["DJ", "TC", "IN", "CT", "EQ", "OV", "IT", "CR"]
USUAL = [["DJ", "TC"], ["IN"], ["IN", "EQ"], ["CT"], ["IT", "EQ"], ["DJ", "TC", "CR"], ["EQ"]]
VERBS = ["exists", "forall", "union"] * 2 + ["coveredBy", "composedOf", "dj-IN", "partitioned"]
SIZE = 3


def shape(rng, dimension):
    def stretch():
        return sorted(rng.sample(range(SIZE + 1), 2))

    def part():
        (west, east), (south, north) = stretch(), stretch()
        if dimension == 2:
            return shapely.box(west, south, east, north)
        ends = rng.choice([(east, south), (west, north)])
        return shapely.LineString([(west, south), ends]) if dimension else shapely.Point(ends)

    if rng.random() < 0.08:
        broken = ["POLYGON((0 0,2 2,2 0,0 2,0 0))"] * (dimension == 2)
        return rng.choice([None, "POLYGON EMPTY", "GEOMETRYCOLLECTION(POINT(1 1))", *broken])
    return shapely.union_all([part() for _ in range(rng.choice([1, 1, 1, 2]))]).wkt


def small(rng):
    return rng.choice([1, 1, 2, 2, None])


def rows(rng, dimensions, count):
    """Each table's rows, in an order that the foreign keys allow."""
    world = {}

    def some():
        return rng.randint(1, count)

    for name in "ab":
        ids = range(1, count + 1)
        world[name] = [(n, small(rng), some(), shape(rng, dimensions[name])) for n in ids]
    world["tie"] = [(some(), some()) for _ in range(2 * count)]
    for name in "ab":
        world[f"special_{name}"] = [(n,) for n in range(1, count + 1) if rng.random() < 0.7]
        world[f"{name}_tag"] = [(some(), small(rng)) for _ in range(count)]
        world[f"{name}_geom"] = [
            (n, some(), small(rng), shape(rng, dimensions[name] or 1)) for n in range(2 * count)
        ]
    return world


def values(row):
    return "(" + ", ".join("NULL" if v is None else repr(v) for v in row) + ")"


def load(db, world):
    inserts = [
        f"{name}_rows AS (INSERT INTO {name} VALUES {', '.join(map(values, own))})"
        for name, own in world.items()
        if own
    ]
    db.run(f"DELETE FROM a; DELETE FROM b; WITH {', '.join(inserts)} SELECT")


@dataclass(frozen=True)
class Unit:
    table: str
    id: int
    kind: int | None
    other: int | None
    grade: object
    geometry: object


SELECTIONS = {
    "kind = 1": lambda kind, tags: kind == 1,
    "not kind = 1": lambda kind, tags: kind == 2,
    "kind = null or kind > 1": lambda kind, tags: kind != 1,
    "tag = 1": lambda kind, tags: 1 in tags,
    "tag = null or tag <> 1 and kind = not null": lambda kind, tags: any(
        tag is None or (tag == 2 and kind is not None) for tag in tags or [None]
    ),
}
ASSOCIATIONS = {
    'A."b"': lambda world, x, y: x.other == y.id,
    "A.bs[a_id]": lambda world, x, y: y.other == x.id,
    "A.tails": lambda world, x, y: (x.id, y.id) in world["tie"],
}
JOINS = {
    "kind = self.kind": lambda x, y: x.kind is not None and x.kind == y.kind,
    "kind > self.kind": lambda x, y: (y.kind, x.kind) == (2, 1),
}


@dataclass
class Side:
    table: str
    dimension: int
    special: bool
    selection: str | None
    form: str  # plain, boundary, segments or some segments

    @classmethod
    def random(cls, rng, table, dimension):
        forms = ["plain"] * 4 + ["boundary", "segments", "some segments"] * bool(dimension)
        selection = rng.choice([None] * 6 + list(SELECTIONS))
        return cls(table, dimension, rng.random() < 0.15, selection, rng.choice(forms))

    @property
    def name(self):
        return f"special_{self.table}" if self.special else self.table

    def text(self, start=None, join=None):
        segments = f".{'segments' if self.dimension == 1 else 'subregions'}Of_grade"
        ending = {
            "plain": "",
            "boundary": ".bnd()",
            "segments": f"{segments}()",
            "some segments": f"{segments}(grade = 1)",
        }[self.form]
        conditions = " and ".join(f"({c})" for c in (self.selection, join) if c)
        return f"({conditions})" * bool(conditions) + f"{start or self.name}.geom{ending}"

    def units(self, world, faulty):
        for number, kind, other, wkt in world[self.table]:
            tags = [tag for owner, tag in world[f"{self.table}_tag"] if owner == number]
            if self.special and (number,) not in world[self.name]:
                continue
            if self.selection and not SELECTIONS[self.selection](kind, tags):
                continue
            stored = [("whole", wkt)]
            if "segments" in self.form:
                own = (row[2:] for row in world[f"{self.table}_geom"] if row[1] == number)
                stored = [row for row in own if self.form == "segments" or row[0] == 1]
            groups = {}
            for grade, text in stored:
                geometry = shapely.from_wkt(text)
                if geometry is None or geometry.is_empty:
                    continue
                if geometry.is_valid and geometry.geom_type != "GeometryCollection":
                    groups.setdefault(grade, []).append(geometry)
                else:
                    faulty.add((self.name, number))
            for grade, pieces in groups.items():
                geometry = shapely.union_all(pieces)
                geometry = geometry.boundary if self.form == "boundary" else geometry
                if not geometry.is_empty:
                    yield Unit(self.table, number, kind, other, grade, geometry)


def relations(a, b):
    """All that hold, from Table 1."""
    if a.disjoint(b):
        return {"DJ"}
    if a.equals(b):
        return {"EQ"}
    for name, holds in (("TC", a.touches(b)), ("IN", b.covers(a)), ("CT", a.covers(b))):
        if holds:
            return {name, "IT"}
    curves = shapely.get_dimensions(a) == shapely.get_dimensions(b) == 1
    return {"OV", "IT"} | ({"CR"} if curves and a.intersection(b).length == 0 else set())


@dataclass
class Rule:
    x: Side
    y: Side
    verb: str
    allowed: list
    count: tuple
    association: str | None
    join: str | None
    tolerance: bool

    @classmethod
    def random(cls, rng, dimensions):
        other = rng.choice("abb")
        x, y = (Side.random(rng, table, dimensions[table]) for table in ("a", other))
        if other == "a" and rng.random() < 0.5:
            y = x
        verb = rng.choice(VERBS)
        parts = x if verb == "dj-IN" else y
        if verb in ("dj-IN", "partitioned") and parts.dimension - (parts.form == "boundary") == 1:
            verb = rng.choice([verb, "wdj-" + verb.removeprefix("dj-")])
        allowed = rng.choice([rng.choice(USUAL), rng.sample(RELATIONS, rng.randint(1, 4))])
        count = rng.choice([(1, "*")] * 3 + [(1, 1), (0, 1), (2, "*"), (0, 0)])
        plain = other == "b" and not (x.special or y.special)
        association = rng.choice([None, None, None, *ASSOCIATIONS]) if plain else None
        join = rng.choice([None] * 5 + list(JOINS))
        return cls(x, y, verb, allowed, count, association, join, rng.random() < 0.2)

    def __str__(self):
        verb = self.verb
        if verb in ("exists", "forall", "union"):
            verb = f"({'|'.join(self.allowed)}) {verb}"
        if self.verb == "exists" and self.count != (1, "*"):
            verb += " {}..{}".format(*self.count)
        ending = " tolerance 0.1" * self.tolerance
        return f"constraint R: {self.x.text()} {verb} {self.y.text(self.association, self.join)}{ending}"

    @property
    def is_exact(self):
        """On this grid, tolerance changes only what a curve or a point on an edge counts as."""
        sides = (self.x, self.y)
        return not self.tolerance or all(s.dimension == 2 and s.form != "boundary" for s in sides)

    def violators(self, world):
        found = set()
        xs, ys = (list(side.units(world, found)) for side in (self.x, self.y))

        def paired(x, y):
            itself = (x.table, x.id, x.grade) == (y.table, y.id, y.grade)
            associated = not self.association or ASSOCIATIONS[self.association](world, x, y)
            return associated and not itself and (not self.join or JOINS[self.join](x, y))

        for x in xs:
            if not self._satisfied(x.geometry, [y.geometry for y in ys if paired(x, y)]):
                found.add((self.x.name, x.id))
        if self.verb.endswith("IN"):
            found |= {(self.x.name, x.id) for x in self._misplaced(xs, ys, paired)}
        if self.verb.endswith("partitioned"):
            if self.association or self.join:
                ys = [y for y in ys if any(paired(x, y) for x in xs)]
            found |= {
                (self.y.name, y.id) for y in self._misplaced(ys, xs, lambda y, x: paired(x, y))
            }
        return found

    def _satisfied(self, x, ys):
        fitting = sum(bool(relations(x, y) & set(self.allowed)) for y in ys)
        if self.verb == "exists":
            return self.count[0] <= fitting and (self.count[1] == "*" or fitting <= self.count[1])
        if self.verb == "forall":
            return fitting == len(ys)
        if self.verb == "union":
            return bool(relations(x, shapely.union_all(ys)) & set(self.allowed))
        if self.verb == "coveredBy":
            return shapely.union_all(ys).covers(x)
        return self.verb.endswith("IN") or x.equals(
            shapely.union_all([y for y in ys if x.covers(y)])
        )

    def _misplaced(self, parts, wholes, paired):
        apart = {"DJ", "TC"} | ({"CR"} if self.verb.startswith("wdj") else set())
        placed = []
        for whole in wholes:
            own = [
                part
                for part in parts
                if paired(part, whole) and relations(part.geometry, whole.geometry) & {"IN", "EQ"}
            ]
            placed += own
            for first, second in combinations(own, 2):
                if not relations(first.geometry, second.geometry) & apart:
                    yield from (first, second)
        yield from (part for part in parts if part not in placed)
