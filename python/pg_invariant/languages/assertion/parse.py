"""Parses SQL with pglast in a child process.

Inside a backend, pglast's C symbols would bind to the server's own, and a long enough expression
overflows its stack wherever it runs.
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from pg_invariant.errors import Error, State, too_complex
from pg_invariant.languages.assertion.syntax import Node

_SECONDS = 20
_MOST_REMEMBERED = 4_000_000  # bytes of answers
_answers: dict[str, bytes] = {}


def prefetch(texts: Sequence[str]) -> None:
    """One child does for many texts."""
    missing = [text for text in dict.fromkeys(texts) if text not in _answers]
    if missing:
        if sum(map(len, _answers.values())) > _MOST_REMEMBERED:
            _answers.clear()
        _answers.update(zip(missing, _run_child(missing), strict=True))


def parse(text: str) -> list[Node]:
    """The statements. A syntax error has its position in the text."""
    prefetch([text])
    answer = json.loads(_answers[text])
    if "error" not in answer:
        return [statement["stmt"] for statement in answer["stmts"]]
    if "memory exhausted" in answer["error"] or "stack depth" in answer["error"]:
        raise too_complex()
    place = len(text) if answer["place"] is None else answer["place"]
    raise Error(State.SYNTAX, answer["error"], position=place)


def _run_child(texts: list[str]) -> list[bytes]:
    found = find_spec("pglast")
    assert found is not None and found.origin is not None
    # An embedded interpreter takes sys.executable from the server's PATH.
    beside = Path(sys.exec_prefix, "bin", "python{}.{}".format(*sys.version_info))
    python = beside if beside.exists() else Path(sys.executable)
    program, libraries = Path(__file__).with_name("child.py"), Path(found.origin).parents[1]
    try:
        result = subprocess.run(
            [python, "-I", "-S", program, libraries],
            input=json.dumps(texts).encode(),
            capture_output=True,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise too_complex() from None
    if result.returncode < 0:
        raise too_complex()
    if result.returncode:
        reason = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise Error(State.INTERNAL, "the SQL parser could not run", detail=reason)
    return result.stdout.split(b"\n")[:-1]
