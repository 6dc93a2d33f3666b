from support.schemas import FEW_JUNIORS, STAFFED, TOO_MANY

VERSIONS = """SELECT proname, xmin::text FROM pg_proc
WHERE pronamespace = 'invariant_rules'::regnamespace ORDER BY 1"""
WITH_DEFINITION = """context Team def: eldest = self.players.age->max()
context Team inv Veteran: self.eldest < 60"""
ASSERTION = "CREATE ASSERTION aged CHECK (NOT EXISTS (SELECT id FROM player WHERE age < 0))"


def test_adds_replaces_and_drops_only_with_prune(cli, teams):
    assert cli(teams, "apply --dry-run", STAFFED).out == "would add Staffed\n"
    assert teams.stored() == []
    assert cli(teams, "apply", STAFFED, FEW_JUNIORS).out == "added Staffed\nadded FewJuniors\n"
    teams.refuses(TOO_MANY, "FewJuniors")
    looser = f"{FEW_JUNIORS} + 1"
    assert cli(teams, "apply", looser).out.startswith("replaced FewJuniors\nkept Staffed")
    teams.run(TOO_MANY)
    assert cli(teams, "apply --prune", looser).out == "unchanged FewJuniors\ndropped Staffed\n"
    assert teams.stored() == ["FewJuniors"]


def test_nothing_changes_when_the_files_match_even_after_a_rename(cli, teams):
    texts = [FEW_JUNIORS, WITH_DEFINITION, ASSERTION]
    cli(teams, "apply --timing immediate", *texts)
    teams.run("ALTER TABLE player RENAME age TO years_old")
    before = teams.rows(VERSIONS)
    renamed = [f"-- new\n{text.replace('age', 'yearsOld')}" for text in texts[:2]]
    found = cli(teams, "apply --prune", *renamed, ASSERTION.replace("age <", "years_old  <"))
    assert found.out == "unchanged FewJuniors\nunchanged Veteran\nunchanged aged\n"
    assert teams.rows(VERSIONS) == before
    assert cli(teams, "apply", renamed[1].replace("max", "min")).out.startswith("replaced Veteran")
    assert teams.column("SELECT DISTINCT deferred FROM invariant.constraints") == [False]


def test_a_spelling_that_means_something_else_is_a_change(cli, db):
    db.run("CREATE TABLE t (id integer PRIMARY KEY, ab integer, a_b integer)")
    cli(db, "apply", "context T inv Less: ab < a_b")
    assert cli(db, "apply", "context T inv Less: a_b < ab").out == "replaced Less\n"


def test_all_or_nothing(cli, teams):
    teams.add(STAFFED)
    for command in ("apply --prune", "apply --prune --dry-run"):
        found = cli(teams, command, f"{FEW_JUNIORS}\n  context Player inv Adult: age > 30")
        assert (found.status, found.out) == (1, "")
        assert found.err.startswith('a.rules:2:18: error: constraint "Adult" is violated')
    assert teams.stored() == ["Staffed"]


def test_a_replaced_rule_keeps_its_state(cli, teams):
    teams.add(STAFFED)
    teams.run("SELECT alter_constraint('Staffed', 'warn')")
    found = cli(teams, "apply", "context Team inv Staffed: self.players->size() > 5")
    assert found.out == "replaced Staffed (its state is still warn)\n"
    assert teams.value("SELECT state FROM invariant.constraints") == "warn"


def test_one_name_for_two_rules(cli, teams):
    found = cli(teams, "apply", STAFFED, "\ncontext Team inv staffed: cap > 0")
    assert found.status == 2
    assert "b.rules:2:" in found.err and "another definition at a.rules:1:" in found.err


def test_without_the_extension(cli, managed):
    found = cli(managed, "apply", STAFFED)
    assert found.status == 2
    assert "extension pg_invariant is not installed" in found.err
