"""Any text gives a result or a documented SQLSTATE, in each of the languages and in a class model.

Texts are sentences of each grammar, with the schema's names for its identifiers, and valid texts with a
few tokens changed. EXAMPLES=5000 makes a longer run.
"""

import os
import random
import re
from functools import cache
from pathlib import Path

import psycopg
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import pg_invariant
from pg_invariant.errors import State
from pg_invariant.languages.topology.phrases import PHRASES
from pg_invariant.text import parser
from support.cluster import has_postgis, require_postgis

EXAMPLES = int(os.environ.get("EXAMPLES", "40"))
LANGUAGES = Path(pg_invariant.__file__).parent / "languages"
DOCUMENTED = set(State) - {State.INTERNAL}

SCHEMA = """
CREATE TYPE grade AS ENUM ('low', 'high');
CREATE TABLE team (id integer PRIMARY KEY, name text, cap integer, grade grade, shape {shape});
CREATE TABLE player (id integer PRIMARY KEY, team_id integer REFERENCES team, age integer, tags text[], shape {shape});
CREATE TABLE keeper (id integer PRIMARY KEY REFERENCES player);
CREATE TABLE striker (id integer PRIMARY KEY REFERENCES player);
INSERT INTO team VALUES (1, 'a', 2, 'low', 'POLYGON((0 0,2 0,2 2,0 0))');
INSERT INTO player VALUES (1, 1, 20, '{{x}}', 'POINT(1 0)');
"""
NAMES = "Team Player Keeper Striker team players name cap age tags shape self x Set Integer size select".split()  # noqa: SIM905
PRECEDENCES = ("expr", "xor", "or", "and", "equality", "ordering", "sum", "product", "unary")

VALID = {
    "ocl": [
        "context Team inv Few('in ' + name): players->select(p | p.age < 25)->size() <= cap",
        "context Player def: f(n : Integer) : Real = age / n inv: let a = f(2) in a > 1 or team?.cap = null",
        "Player.allInstances()->isUnique(Tuple{a = team, b = tags->at(1).substring(1, 2).lower()})",
        "context Team::update() post Up: cap >= cap@pre and grade <> Grade::low xor self.oclIsNew()",
        "context Player::all() : Set(Player) body: team.players.all()->including(self) "
        "context Player inv: all()->iterate(p; s : Integer = 0 | s + p.age) < *",
        "package public context a, b : Player inv: if a.oclIsKindOf(Keeper) then Set{1..3}->includes(b.age) "
        "else Sequence{a, b}->closure(team.players)->first() = a endif endpackage",
    ],
    "assertion": [
        "CREATE ASSERTION a CHECK (NOT EXISTS (SELECT t.id FROM team t JOIN player p ON p.team_id = t.id "
        "WHERE p.age < 25 GROUP BY t.id HAVING count(*) > t.cap)) DEFERRABLE INITIALLY DEFERRED",
        "CREATE ASSERTION b CHECK ((SELECT max(age) FROM player) < ALL (SELECT cap FROM team UNION SELECT 9))",
        "CREATE ASSERTION c AFTER UPDATE OF cap OR DELETE ON team CHECK (OLD.cap <= NEW.cap)",
    ],
    "participation": [
        "multiplicity Some: Team.players 1..*",
        "participation One: Player simultaneity (team, keeper) {cascade}",
    ],
    "taxonomy": [
        "generalization Kinds: Player gens Keeper, Striker {disjoint, complete: delete-when-subtype-deletion}"
    ],
    "geouml": [
        "constraint In: (age > 18)Player.shape coveredBy Team.shape",
        "constraint Team.shape is GU_CPSurface2D",
    ],
    "topology": [
        "topology Apart: Team.shape must not overlap tolerance 0.01",
        "topology (age > 18 and team.name <> 'b')public::Player.shape must be within 2 of Team.shape",
        "topology Team.shape and Player.shape must cover each other; topology Team.shape must be valid",
    ],
}
MODEL = """model M enum E { a, b } dataType P operations P(x : Real) f() : P = P(x + 1) end
abstract class A attributes n : Integer[1] init: 1 s : Set(E) d : Real derive: n / 2 end
class B < A operations up() : Set(A) = whole->asSet() constraints inv Pos: n > 0 end
class C attributes p : P end
composition H between A[0..1] role whole B[*] role parts ordered end
association Q between C[0..1] qualifier (k : String) A[0, 2..3] end
associationclass L between B[*] role l C[1..*] role r subsets c attributes w : Date end
constraints context C inv: a['x']->notEmpty() or p.f() = P(2) context B::g() pre: true"""

QUICK = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    database=None,
    phases=[Phase.generate],
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture(scope="module")
def db(limited_db):
    if has_postgis():
        limited_db.run("CREATE EXTENSION postgis")
    limited_db.run(SCHEMA.format(shape="geometry" if has_postgis() else "text"))
    limited_db.run("CREATE SCHEMA modelled")
    return limited_db


def words_of(text):
    return re.findall(
        r"'[^']*'|[\w-]*\w|->|::|\.\.|[<>]=|<>|@pre|\?\.|\S", text.replace("->", " -> ")
    )


@st.composite
def altered(draw, texts):
    words = words_of(draw(st.sampled_from(texts)))
    others = st.sampled_from([word for text in texts for word in words_of(text)] + NAMES)
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(words) - 1))
        new = st.one_of(
            others,
            others,
            others,
            st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=3),
        )
        words[place : place + draw(st.integers(0, 2))] = draw(
            st.lists(new, min_size=place == 0, max_size=2)
        )
    return " ".join(words)


SAMPLES = {
    "NAME": NAMES,
    "QUOTED_NAME": ['"team"', '"a b"'],
    "ESCAPED_NAME": ["_'cap'"],
    "STRING": ["''", "'low'", r"'\\ {0} %s'"],
    "NUMBER": ["0", "1", "2.5", "1e9"],
    "CLAUSE": ["pre", "post", "body", "derive", "init"],
    "IMPORT": ["import 'a.ecore'"],
}


@st.composite
def sentences(draw, language, start="constraint_text"):
    """Past a depth, each rule takes the expansion that ends soonest."""
    grammar = parser.load(language)
    rng = random.Random(draw(st.integers(0, 2**32)))  # a draw for each of its choices is too slow
    expansions, heights = rules_of(language)

    def height(expansion):
        return max((heights.get(symbol.name, 0) for symbol in expansion), default=0)

    def expand(name, depth):
        if name in SAMPLES:
            return [rng.choice(SAMPLES[name])]
        if name not in expansions:
            pattern = grammar.get_terminal(name).pattern
            if pattern.type == "str":
                return [pattern.value]
            bare = re.sub(
                r"\(\?[=!](?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)",
                "",
                pattern.value.replace("\\(", ""),
            )
            return [
                draw(
                    st.from_regex(
                        bare,
                        fullmatch=True,
                        alphabet=st.characters(min_codepoint=9, max_codepoint=126),
                    )
                )
            ]
        choices = sorted(expansions[name], key=height)
        is_last = depth > 24 or (name in PRECEDENCES and rng.random() < 0.93)
        chosen = choices[0] if is_last else rng.choice(choices)
        return [word for symbol in chosen for word in expand(symbol.name, depth + 1)]

    if language == "ocl" and rng.random() < 0.8:
        return "context Player inv: " + " ".join(expand("expr", 0))
    return " ".join(expand(start, 0))


@st.composite
def topology_rules(draw):
    """Topology has no grammar file, but a table of phrases. Its sides are GeoUML's."""
    layers = st.sampled_from(["Team.shape", "Player.shape", "(cap > 1)Team.shape", "Team.name"])
    sides = st.one_of(layers, layers, layers, sentences("geouml", "side"))
    numbers = st.sampled_from(["0", "0.5", "2", "1e9", "1e999", "-1"])
    words = ["topology", "B", *draw(st.sampled_from(list(PHRASES))).split()]
    if draw(st.booleans()):
        words += ["tolerance", "N"]
    return " ".join(draw({"B": sides, "N": numbers}.get(word, st.just(word))) for word in words)


@st.composite
def models(draw):
    """The declarations of MODEL, some left out, in any order and with the classes' names mixed up."""
    head, *declarations = re.split(r"\n| (?=dataType)", MODEL)
    chosen = draw(st.permutations(declarations[:-1]))[draw(st.integers(0, 2)) :]
    names = dict(zip("ABC", draw(st.permutations("ABC")), strict=True))
    body = "\n".join(
        re.sub(r"\b[ABC](?=\[)", lambda found: names[found[0]], each) for each in chosen
    )
    return f"{head}\n{body}\n{declarations[-1]}"


@cache
def rules_of(language):
    """Each rule's expansions, and the height of its lowest tree."""
    expansions, heights = {}, {}
    for rule in parser.load(language).rules:
        expansions.setdefault(rule.origin.name, []).append(rule.expansion)
    while len(heights) < len(expansions):
        heights |= {
            name: len(heights) + 1
            for name, choices in expansions.items()
            if name not in heights
            and any(all(s.is_term or s.name in heights for s in c) for c in choices)
        }
    return expansions, heights


def outcome(db, sql, text):
    """An error of PostgreSQL's own, about the SQL or a value in it, is documented as such."""
    try:
        with db.connection.transaction(force_rollback=True):
            db.run("SET LOCAL search_path = modelled" if "model" in sql else "SELECT")
            db.run(sql, text)
    except psycopg.Error as error:
        is_about_sql = "assertion" in text.lower() and error.sqlstate[:2] in ("42", "21", "3F")
        assert error.sqlstate in DOCUMENTED or error.sqlstate[:2] == "22" or is_about_sql, error
        is_syntax_of_ours = error.sqlstate == State.SYNTAX and "assertion" not in text.lower()
        assert not is_syntax_of_ours or "At line" in (error.diag.message_detail or ""), error


CHECK = "SELECT count(detail) FROM constraint_violations(%s)"


@pytest.mark.parametrize("language", VALID)
@QUICK
@given(data=st.data())
def test_an_altered_statement(db, language, data):
    outcome(db, CHECK, data.draw(altered(VALID[language])))


@pytest.mark.parametrize(
    "language", [path.parent.name for path in sorted(LANGUAGES.glob("*/grammar.lark"))]
)
@QUICK
@given(data=st.data())
def test_a_sentence_of_the_grammar(db, language, data):
    outcome(db, CHECK, data.draw(sentences(language)))


@QUICK
@given(text=topology_rules())
def test_a_topology_rule(db, text):
    outcome(db, CHECK, text)


def test_every_language_has_texts_to_alter():
    assert set(VALID) == {path.parent.name for path in LANGUAGES.glob("*/compile.py")}


@pytest.mark.parametrize("text", [text for texts in VALID.values() for text in texts])
def test_the_texts_are_valid_before_they_are_altered(db, text):
    if "shape" in text:
        require_postgis()
    assert db.value(CHECK, text) >= 0


@settings(QUICK, max_examples=max(EXAMPLES // 8, 1))
@given(text=models(), strict=st.booleans())
def test_a_rearranged_model(db, text, strict):
    outcome(db, f"SELECT create_model(%s, {strict})", text)


@QUICK
@given(text=altered([MODEL]), strict=st.booleans())
def test_an_altered_model(db, text, strict):
    outcome(db, f"SELECT create_model(%s, {strict})", text)
