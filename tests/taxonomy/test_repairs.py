"""Taxonomies, starting from the examples of the paper on taxonomic policies."""

import pytest

from support.races import LEVEL_PAIRS, LOSING, assert_both_win_without_locks, assert_one_loses, race

TYPES = ["person", "employed", "unemployed", "temporary", "permanent", "applicant"]
TABLES = """
CREATE TABLE person (name text PRIMARY KEY);
CREATE TABLE employed (name text PRIMARY KEY REFERENCES person, salary integer NOT NULL DEFAULT 10);
CREATE TABLE unemployed (name text PRIMARY KEY REFERENCES person);
CREATE TABLE temporary (name text PRIMARY KEY REFERENCES employed DEFERRABLE);
CREATE TABLE permanent (name text PRIMARY KEY REFERENCES employed);
CREATE TABLE applicant (name text PRIMARY KEY REFERENCES unemployed);
"""
ROWS = """
INSERT INTO person VALUES ('Pere'), ('Maria');
INSERT INTO employed VALUES ('Pere'); INSERT INTO permanent VALUES ('Pere');
INSERT INTO unemployed VALUES ('Maria'); INSERT INTO applicant VALUES ('Maria');
"""
RESET = f"TRUNCATE person CASCADE; {ROWS}"
JOB = """generalization Job: Person gens Employed, Unemployed
  {disjoint: delete-when-subtype-insertion, complete: delete-when-subtype-deletion}"""
CONTRACT = """generalization Contract: Employed gens Temporary, Permanent
  {disjoint: delete-when-subtype-insertion,
   complete: delete-when-subtype-deletion, insert-in-Temporary-when-supertype-insertion}"""
RULES = f"{JOB}\n{CONTRACT}\nspecialization Applies: Applicant isa Unemployed"
SUBSTITUTION = "INSERT INTO employed VALUES ('Maria'); DELETE FROM employed WHERE name = 'Pere'"
TIMINGS = (
    "SELECT conname, condeferrable, condeferred FROM pg_constraint WHERE contype = 'f' ORDER BY 1"
)


@pytest.fixture
def tables(db):
    db.run(TABLES + ROWS)
    return db


@pytest.fixture
def people(tables):
    tables.add(RULES)
    return tables


def types_of(db, name):
    return [t for t in TYPES if db.rows(f"SELECT FROM {t} WHERE name = %s", name)]


def assert_substituted(db):
    assert types_of(db, "Maria") == ["person", "employed", "temporary"]
    assert types_of(db, "Pere") == []


def test_substitution_yields_the_five_repairs(people):
    people.run(f"BEGIN; {SUBSTITUTION}")
    repairs = people.rows("SELECT event, key ->> 'name' FROM repair_now()")
    assert sorted(repairs) == [
        ("Delete(applicant)", "Maria"),
        ("Delete(permanent)", "Pere"),
        ("Delete(person)", "Pere"),
        ("Delete(unemployed)", "Maria"),
        ("Insert(temporary)", "Maria"),
    ]
    assert people.rows("SELECT * FROM repair_now()") == []
    people.run("COMMIT")
    assert_substituted(people)


@pytest.mark.parametrize("start", ["", "SET CONSTRAINTS ALL IMMEDIATE;"])
def test_repairs_come_before_foreign_key_checks(people, start):
    people.run(f"BEGIN; {start} {SUBSTITUTION}; COMMIT")
    assert_substituted(people)
    assert people.helper_rows("events") == 0


def test_checks_stay_immediate_after_a_repair(people):
    people.run(f"BEGIN; SET CONSTRAINTS ALL IMMEDIATE; {SUBSTITUTION}")
    assert_substituted(people)
    people.refuses("INSERT INTO person VALUES ('Joan')", "Job")


def test_an_immediate_taxonomy_repairs_each_statement(tables):
    tables.add(RULES, deferred=False)
    tables.run("BEGIN; INSERT INTO employed VALUES ('Maria')")
    assert types_of(tables, "Maria") == ["person", "employed", "temporary"]
    tables.run("INSERT INTO applicant VALUES ('Joan')")
    assert types_of(tables, "Joan") == ["person", "unemployed", "applicant"]
    tables.refuses("INSERT INTO person VALUES ('Anna')", "Job")


def test_marriage(db):
    statuses = ["single", "married", "divorced", "widowed"]
    db.run(
        "CREATE TABLE person (name text PRIMARY KEY); INSERT INTO person VALUES ('Pere'), ('Maria')"
    )
    for status in statuses:
        db.run(f"CREATE TABLE {status} (name text PRIMARY KEY)")
    db.run("INSERT INTO single VALUES ('Pere'); INSERT INTO divorced VALUES ('Maria')")
    db.add(
        f"generalization Person gens {', '.join(statuses)} {{disjoint: delete-when-subtype-insertion, complete}}"
    )
    db.run("INSERT INTO married VALUES ('Pere'), ('Maria')")
    assert [db.value(f"SELECT count(*) FROM {status}") for status in statuses] == [0, 2, 0, 0]


def test_a_new_person_and_applicant_together(people):
    people.run("INSERT INTO person VALUES ('Joan'); INSERT INTO applicant VALUES ('Joan')")
    assert types_of(people, "Joan") == ["person", "unemployed", "applicant"]


def test_only_the_net_effect_is_repaired(people):
    people.run("""INSERT INTO employed VALUES ('Maria'); DELETE FROM employed;
        INSERT INTO employed VALUES ('Pere', 99)""")
    people.run(
        "BEGIN; SAVEPOINT s; DELETE FROM person; ROLLBACK TO s; UPDATE person SET name = name; COMMIT"
    )
    assert types_of(people, "Maria") == ["person", "unemployed", "applicant"]
    assert types_of(people, "Pere") == ["person", "employed", "permanent"]


@pytest.mark.parametrize(
    ("write", "rule", "policy"),
    [
        ("INSERT INTO person VALUES ('Joan')", "Job", "restrict-when-supertype-insertion"),
        (
            "INSERT INTO temporary VALUES ('Joan'); INSERT INTO permanent VALUES ('Joan')",
            "Contract",
            "delete-when-subtype-insertion",
        ),
        (
            "INSERT INTO person VALUES ('Joan'); INSERT INTO employed VALUES ('Joan');"
            " INSERT INTO unemployed VALUES ('Joan')",
            "Job",
            "delete-when-subtype-insertion",
        ),
    ],
)
def test_a_rejection_names_entity_constraint_and_policy(people, write, rule, policy):
    detail = people.refuses(write, rule).message_detail
    assert detail.startswith("Key (name)=(Joan): ") and policy in detail


def test_no_repair_undoes_a_deletion(people):
    error = people.refuses("DELETE FROM employed; INSERT INTO temporary VALUES ('Pere')")
    assert "without undoing the transaction's own change" in error.message_detail


def test_a_declared_specialization_overrides_the_default(people):
    people.add("specialization Keep: Permanent isa Employed {restrict-when-supertype-deletion}")
    error = people.refuses("DELETE FROM employed", "Keep")
    assert "restrict-when-supertype-deletion" in error.message_detail
    people.run("SELECT drop_constraint('Keep'); DELETE FROM employed")
    assert types_of(people, "Pere") == []


def test_other_rules_see_the_repairs(people):
    people.add("""context Employed inv HasContract: self.oclIsKindOf(Temporary) or self.oclIsKindOf(Permanent)
        context Temporary inv FewTemporary: Temporary.allInstances()->size() < 2""")
    people.run("INSERT INTO employed VALUES ('Maria')")
    people.refuses("INSERT INTO employed VALUES ('Joan')", "FewTemporary")


def test_truncate_is_checked_and_not_repaired(people):
    people.refuses("TRUNCATE permanent", "Contract")


def test_check_lists_each_kind_of_fault(db):
    db.run("""CREATE TABLE a (id integer PRIMARY KEY); CREATE TABLE b (id bigint PRIMARY KEY);
        CREATE TABLE c (LIKE a INCLUDING ALL); INSERT INTO a VALUES (1), (2), (3);
        INSERT INTO b VALUES (1), (2), (4); INSERT INTO c VALUES (2)""")
    rule = "generalization G: A gens B, C {disjoint, complete}"
    assert db.violators(rule) == [2, 3, 4]
    assert db.details(rule) == [
        "it is in b and c, which are disjoint.",
        "it is in a but in none of its subtypes.",
        "it is in b but not in a.",
    ]
    assert (
        db.violators("generalization A gens B, C") == db.violators("specialization B isa A") == [4]
    )
    db.fails("23514", "SELECT add_constraint(%s)", rule)
    assert db.generated_objects() == []
    db.add(rule, validate=False)
    db.run("SELECT alter_constraint('G', 'warn'); INSERT INTO b VALUES (5000000000)")
    assert "(5000000000): it is in b but not in a." in db.notices[-1]


def test_keys_are_deferred_and_restored(tables):
    before = tables.rows(TIMINGS)
    tables.add(f"{RULES} specialization Also: Temporary isa Employed")
    assert any(
        'foreign key "employed_name_fkey" of table "employed" is now deferred' in n
        for n in tables.notices
    )
    assert all(deferred for _, _, deferred in tables.rows(TIMINGS))
    tables.run("SELECT drop_constraint('Contract'); SELECT alter_constraint('Job', 'disabled')")
    assert [name for name, _, deferred in tables.rows(TIMINGS) if deferred] == [
        "applicant_name_fkey",
        "temporary_name_fkey",
    ]
    tables.run(
        "ALTER TABLE temporary RENAME TO temp_staff; ALTER TABLE applicant RENAME name TO who"
    )
    assert "TempStaff isa Employed" in tables.value(
        "SELECT definition FROM invariant.constraints WHERE name = 'Also'"
    )
    tables.run("SELECT drop_constraint(name) FROM invariant.constraints")
    assert tables.rows(TIMINGS) == before and tables.generated_objects() == []


def test_a_key_that_comes_later_is_deferred_too(people):
    people.run("ALTER TABLE temporary ADD CONSTRAINT later FOREIGN KEY (name) REFERENCES person")
    people.run("INSERT INTO temporary VALUES ('Joan')")
    assert types_of(people, "Joan") == ["person", "employed", "temporary"]
    assert people.ailments() == []


def test_a_key_action_that_defeats_a_policy_is_refused(tables):
    tables.run(
        "ALTER TABLE applicant ADD CONSTRAINT sweeps FOREIGN KEY (name) REFERENCES unemployed ON DELETE CASCADE"
    )
    rule = "specialization Applicant isa Unemployed {restrict-when-supertype-deletion}"
    assert (
        '"sweeps" has ON DELETE CASCADE'
        in tables.fails("42P17", "SELECT add_constraint(%s)", rule).message_primary
    )
    tables.add("specialization Applicant isa Unemployed")


def test_a_key_action_cannot_defeat_a_stored_policy(tables):
    tables.add("specialization Keep: Applicant isa Unemployed {restrict-when-supertype-deletion}")
    error = tables.fails(
        "42P17",
        "ALTER TABLE applicant ADD CONSTRAINT sweeps FOREIGN KEY (name) REFERENCES unemployed ON DELETE CASCADE",
    )
    assert '"sweeps"' in error.message_primary


def test_a_repair_that_could_never_succeed(tables):
    tables.run("ALTER TABLE employed ALTER salary DROP DEFAULT")
    declared = "specialization Permanent isa Employed {insert-when-subtype-insertion}"
    assert (
        '"salary"' in tables.fails("0A000", "SELECT add_constraint(%s)", declared).message_primary
    )
    tables.add("specialization Tenure: Permanent isa Employed")
    assert any(
        "uses restrict-when-subtype-insertion" in n and '"salary"' in n for n in tables.notices
    )
    tables.refuses("INSERT INTO permanent VALUES ('Maria')", "Tenure")


def test_a_writer_with_only_insert_gets_repairs_and_learns_nothing(people):
    people.run("GRANT INSERT ON employed TO clerk")
    clerk = people.another(user="clerk")
    clerk.run("BEGIN; INSERT INTO employed VALUES ('Maria')")
    assert clerk.column("SELECT DISTINCT key FROM repair_now()") == [None]
    clerk.run("COMMIT")
    assert types_of(people, "Maria") == ["person", "employed", "temporary"]


def test_two_reclassifications_never_leave_two_subtypes_or_none(db):
    db.run("CREATE TABLE a (id integer PRIMARY KEY)")
    for name in "bcd":
        db.run(f"CREATE TABLE {name} (LIKE a INCLUDING ALL)")
    reset = "TRUNCATE a, b, c, d; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1)"
    db.add("generalization G: A gens B, C, D {disjoint: delete-when-subtype-insertion, complete}")
    first, second = db.another(), db.another()
    for levels in LEVEL_PAIRS:
        for overlap in (True, False):
            db.run(reset)
            ends = race(
                first,
                second,
                ("INSERT INTO c VALUES (1)", "INSERT INTO d VALUES (1)"),
                levels,
                overlap,
            )
            assert None in ends and set(ends) - {None} <= LOSING
            assert (
                db.value("SELECT count(*) FROM (TABLE b UNION ALL TABLE c UNION ALL TABLE d) AS t")
                == 1
            )
    db.run("SELECT drop_constraint('G')")
    db.add("generalization G: A gens B, C, D {complete}")
    leaving = ("DELETE FROM b", "DELETE FROM c"), f"{reset}; INSERT INTO c VALUES (1)"
    assert_one_loses(db, *leaving)
    assert_both_win_without_locks(db, *leaving)


def test_dump_and_restore(people, cluster, new_database):
    copy = new_database("template0")
    script = cluster.tool("pg_dump", people.address["dbname"])
    cluster.tool("psql", "-Xq", "-v", "ON_ERROR_STOP=1", copy.address["dbname"], stdin=script)
    copy.run(SUBSTITUTION)
    assert_substituted(copy)
    assert copy.ailments() == []
    copy.run("SELECT drop_constraint(name) FROM invariant.constraints")
    assert not any(deferred for _, _, deferred in copy.rows(TIMINGS))


def test_eca(people):
    assert (
        "on insert into employed, if the entity is not in temporary or permanent, then insert it into"
        " temporary (insert-in-temporary-when-supertype-insertion)"
    ) in people.explain("Contract", "eca")


@pytest.mark.parametrize(
    ("text", "state"),
    [
        ("generalization Person gens", "42601"),
        ("generalization Person gens Employd", "42P01"),
        ("generalization Person gens Employed, Employed", "42710"),
        ("generalization Person gens Employed {disjiont}", "42601"),
        ("generalization Person gens Employed {disjoint, overlapping}", "42601"),
        ("generalization Person gens Employed {disjoint: delete-when-subtype-deletion}", "42601"),
        (
            "generalization Person gens Employed {complete: insert-in-Applicant-when-subtype-deletion}",
            "42P01",
        ),
        ("specialization Person isa Person", "42P17"),
        ("specialization Numbered isa Person", "42804"),
        ("specialization Keyless isa Person", "42830"),
    ],
)
def test_bad_text(tables, text, state):
    tables.run("CREATE TABLE numbered (id integer PRIMARY KEY); CREATE TABLE keyless (name text)")
    assert "line 1" in tables.fails(state, "SELECT add_constraint(%s)", text).message_detail


def test_a_trigger_under_a_repair_finds_its_tables_in_a_renamed_schema(people):
    people.run("""CREATE TABLE log (name text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
          AS 'BEGIN INSERT INTO log SELECT NEW.name; RETURN NULL; END';
        CREATE TRIGGER note AFTER INSERT ON person FOR EACH ROW EXECUTE FUNCTION note();
        ALTER SCHEMA public RENAME TO app; SET search_path = app""")
    people.run("INSERT INTO applicant VALUES ('Joan')")
    assert people.column("TABLE log") == ["Joan"]
