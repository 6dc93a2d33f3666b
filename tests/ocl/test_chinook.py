"""Rules on the Chinook sample database, against SQL written by hand."""

import subprocess

import pytest

from support.cluster import pg_config

# The rule, SQL for its violators, and for a rule that holds, a write that breaks it.
RULES = {
    "Balanced": (
        "Invoice",
        "self.total = self.invoiceLines->collect(unitPrice * quantity)->sum()",
        """SELECT invoice_id FROM invoice i WHERE total <> (
          SELECT coalesce(sum(unit_price * quantity), 0) FROM invoice_line
          WHERE invoice_id = i.invoice_id)""",
        "UPDATE invoice_line SET quantity = 2 WHERE invoice_line_id = 1",
    ),
    "NoCycle": (
        "Employee",
        "self.reportsTo->closure(reportsTo)->excludes(self)",
        """WITH RECURSIVE up(id, boss) AS (
          SELECT employee_id, reports_to FROM employee
          UNION SELECT id, reports_to FROM up JOIN employee ON employee_id = boss)
        SELECT id FROM up WHERE id = boss""",
        "UPDATE employee SET reports_to = 8 WHERE employee_id = 1",
    ),
    "NoEmptyAlbum": (
        "Album",
        "tracks->notEmpty()",
        "SELECT album_id FROM album EXCEPT SELECT album_id FROM track",
        "UPDATE track SET album_id = 1 WHERE album_id = 2",
    ),
    "ListPrice": (
        "InvoiceLine",
        "unitPrice = track.unitPrice",
        """SELECT invoice_line_id FROM invoice_line l JOIN track t USING (track_id)
        WHERE l.unit_price <> t.unit_price""",
        "UPDATE track SET unit_price = 5 WHERE track_id = 2",
    ),
    "AgentSupports": (
        "Customer",
        "supportRep.title = 'Sales Support Agent'",
        """SELECT customer_id FROM customer LEFT JOIN employee ON employee_id = support_rep_id
        WHERE title IS DISTINCT FROM 'Sales Support Agent'""",
        "UPDATE employee SET title = 'Retired' WHERE employee_id = 3",
    ),
    "OwnEmail": (
        "Customer",
        "Customer.allInstances()->forAll(c | c <> self implies c.email <> self.email)",
        """SELECT a.customer_id FROM customer a JOIN customer b
        ON a.email = b.email AND a.customer_id <> b.customer_id""",
        "UPDATE customer SET email = 'a@b' WHERE customer_id < 3",
    ),
    "AdultWhenHired": (
        "Employee",
        "hireDate >= birthDate + '18 years'",
        "SELECT employee_id FROM employee WHERE hire_date < birth_date + interval '18 years'",
        "UPDATE employee SET birth_date = '2000-01-01' WHERE employee_id = 1",
    ),
    "BilledAtHome": (
        "Customer",
        "invoices->forAll(billingCountry = country)",
        """SELECT customer_id FROM customer JOIN invoice USING (customer_id)
        WHERE billing_country IS DISTINCT FROM country""",
        "UPDATE customer SET country = 'Chile' WHERE customer_id = 1",
    ),
    "OneLinePerTrack": (
        "Invoice",
        "invoiceLines->isUnique(track)",
        "SELECT invoice_id FROM invoice_line GROUP BY invoice_id, track_id HAVING count(*) > 1",
        "UPDATE invoice_line SET track_id = 2 WHERE invoice_id = 1",
    ),
    "Listed": (
        "Track",
        "playlists->notEmpty()",
        "SELECT track_id FROM track EXCEPT SELECT track_id FROM playlist_track",
        "DELETE FROM playlist_track WHERE track_id = 1",
    ),
    "NoEmptyPlaylist": (
        "Playlist",
        "tracks->notEmpty()",
        "SELECT playlist_id FROM playlist EXCEPT SELECT playlist_id FROM playlist_track",
        None,
    ),
    "OneGenre": (
        "Album",
        "tracks.genre->asSet()->size() = 1",
        "SELECT album_id FROM track GROUP BY 1 HAVING count(DISTINCT genre_id) <> 1",
        None,
    ),
    "YoungerThanBoss": (
        "Employee",
        "birthDate > reportsTo.birthDate",
        """SELECT e.employee_id FROM employee e LEFT JOIN employee b ON b.employee_id = e.reports_to
        WHERE (e.birth_date > b.birth_date) IS NOT TRUE""",
        None,
    ),
    "HasSold": (
        "Artist",
        "albums.tracks->exists(invoiceLines->notEmpty())",
        """SELECT artist_id FROM artist EXCEPT
        SELECT artist_id FROM album JOIN track USING (album_id) JOIN invoice_line USING (track_id)""",
        None,
    ),
}


@pytest.fixture(scope="module")
def db(module_db, cluster, shared_data):
    subprocess.run(
        [pg_config("--bindir") / "psql", "-Xq", "-f", "load.sql", module_db.address["dbname"]],
        cwd=shared_data / "chinook",
        env=cluster.environment,
        check=True,
    )
    return module_db


@pytest.mark.parametrize("name", RULES)
def test_rule_matches_sql_and_is_enforced_if_it_holds(db, name):
    context, body, by_hand, breaking = RULES[name]
    rule = f"context {context} inv {name}: {body}"
    expected = sorted(set(db.column(by_hand)))
    assert db.violators(rule) == expected
    assert db.holds(rule) is (breaking is not None) is (not expected)
    if breaking:
        db.add(rule)
        db.refuses(breaking, name)
        db.run("SELECT drop_constraint(%s)", name)
    else:
        db.fails("23514", "SELECT add_constraint(%s)", rule)


def test_error_is_the_one_that_the_readme_shows(db):
    db.add(f"context Invoice inv Balanced: {RULES['Balanced'][1]}")
    error = db.refuses(RULES["Balanced"][3])
    db.run("SELECT drop_constraint('Balanced')")
    assert error.message_primary == 'row in table "invoice" violates constraint "Balanced"'
    assert error.message_detail == (
        "Key (invoice_id)=(1): self.total is 1.98, but self.invoiceLines->...->sum() is 2.97."
    )
    assert (error.schema_name, error.table_name) == ("public", "invoice")
