"""How often concurrent writers must retry."""

import sys
from pathlib import Path

from measure import database, heading, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support import stress
from support.races import LEVELS
from support.session import Session

OUTCOMES = {
    None: "committed",
    "23514": "violation",
    "40001": "serialization failure",
    "40P01": "deadlock",
}


def run(large):
    heading("8 clients", "level", *OUTCOMES.values())
    for departments in (10, 1000):
        for level in LEVELS:
            with database("contention") as db, Session(dbname=db.info.dbname) as session:
                session.run("ALTER DATABASE contention SET deadlock_timeout = '50ms'")
                stress.prepare(session, departments)
                session.add(stress.RULES)
                outcomes, verdicts = stress.run(
                    session, departments, 5000 if large else 500, [level]
                )
            assert all(verdicts) and set(outcomes) <= set(OUTCOMES)
            shares = (f"{outcomes[state] / outcomes.total():.2%}" for state in OUTCOMES)
            row(f"{departments:,} departments", level, *shares)
