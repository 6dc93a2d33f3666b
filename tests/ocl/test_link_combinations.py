"""A row that is matched on two columns leads back by every pair of values that they can take."""

import pytest

SCHEMA = """
CREATE TABLE place (id integer PRIMARY KEY);
CREATE TABLE tint (id integer PRIMARY KEY);
CREATE TABLE offer (place_id integer REFERENCES place, tint_id integer REFERENCES tint);
CREATE TABLE buyer (id integer PRIMARY KEY,
  home_id integer NOT NULL REFERENCES place, work_id integer NOT NULL REFERENCES place,
  day_id integer NOT NULL REFERENCES tint, night_id integer NOT NULL REFERENCES tint);
INSERT INTO place VALUES (1), (2);
INSERT INTO tint VALUES (1), (2);
INSERT INTO offer VALUES (1, 1), (1, 2), (2, 1), (2, 2);
INSERT INTO buyer VALUES (1, 1, 2, 1, 2);
"""
EVERY_PAIR = {
    "two sets": """context Buyer inv: Set{home, work}->forAll(p | Set{day, night}->forAll(t |
        Offer.allInstances()->one(o | o.place = p and o.tint = t)))""",
    "pairs that share values": """context Buyer inv:
        Bag{Tuple{p = home, t = day}, Tuple{p = home, t = night},
            Tuple{p = work, t = day}, Tuple{p = work, t = night}}
        ->forAll(x | Offer.allInstances()->one(o | o.place = x.p and o.tint = x.t))""",
    "two unions": """CREATE ASSERTION offered CHECK (NOT EXISTS (SELECT FROM buyer b,
        LATERAL (SELECT b.home_id UNION ALL SELECT b.work_id) p(id),
        LATERAL (SELECT b.day_id UNION ALL SELECT b.night_id) t(id)
        WHERE NOT EXISTS (SELECT FROM offer WHERE place_id = p.id AND tint_id = t.id)))""",
    "one WITH query twice": """CREATE ASSERTION offered CHECK (NOT EXISTS (
        WITH two AS (SELECT home_id AS p, day_id AS t FROM buyer
                     UNION ALL SELECT work_id, night_id FROM buyer)
        SELECT FROM two a, two b
        WHERE NOT EXISTS (SELECT FROM offer WHERE place_id = a.p AND tint_id = b.t)))""",
}


@pytest.mark.parametrize("name", EVERY_PAIR)
def test_no_pair_can_be_deleted(db, name):
    db.run(SCHEMA)
    db.add(EVERY_PAIR[name])
    for pair in ((1, 1), (1, 2), (2, 1), (2, 2)):
        db.refuses(f"DELETE FROM offer WHERE (place_id, tint_id) = {pair}")
