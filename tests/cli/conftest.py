from dataclasses import dataclass

import pytest
from psycopg.conninfo import make_conninfo

from pg_invariant.cli.main import main
from support.schemas import TEAMS


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, cluster):
    """Runs a command on a session's database, with each text in a file: a.rules, b.rules and so on."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PGHOST", str(cluster.home))

    def run(db, command, *texts):
        files = [tmp_path / f"{letter}.rules" for letter in "abcdef"[: len(texts)]]
        for file, text in zip(files, texts, strict=True):
            file.write_bytes(text if isinstance(text, bytes) else text.encode())
        address = ["-d", make_conninfo(**db.address)] if db else []
        status = main([*command.split(), *(file.name for file in files), *address])
        outcome = Outcome(status, *capsys.readouterr())
        assert "internal error" not in outcome.err
        return outcome

    return run


@pytest.fixture
def managed(new_database):
    """As a managed service offers it: no PL/Python, and an owner who is no superuser."""
    admin = new_database("template0")
    admin.run(f"GRANT CREATE ON DATABASE {admin.address['dbname']} TO alice")
    admin.run("GRANT CREATE ON SCHEMA public TO alice")
    return admin.another(user="alice")


@pytest.fixture
def club(managed):
    managed.run(TEAMS)
    return managed


@pytest.fixture
def script(cli):
    def compiled(db, *texts, options=""):
        found = cli(db, f"compile {options}", *texts)
        assert found.status == 0, found.err
        return found.out

    return compiled
