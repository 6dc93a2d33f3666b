import pytest

HOTEL = """
CREATE TABLE room (id integer PRIMARY KEY, beds integer NOT NULL DEFAULT 2, note text);
CREATE TABLE booking (
  id integer PRIMARY KEY, room_id integer NOT NULL, first integer NOT NULL, last integer NOT NULL,
  code varchar(8), note text);
CREATE TABLE voucher (code varchar(8), room_id integer);
CREATE INDEX ON booking (room_id);
INSERT INTO room VALUES (1), (2);
INSERT INTO booking VALUES (1, 1, 1, 3, 'a'), (2, 2, 1, 3, 'b');
"""


@pytest.fixture
def hotel(db):
    db.run(HOTEL)
    return db
