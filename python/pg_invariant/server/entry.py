"""Routes each call from SQL to the code that answers it.

An error is returned, not raised: PL/pgSQL raises it, so that no traceback reaches the user.
"""

import json
import sys
import traceback
from collections.abc import Callable
from typing import Any

from pg_invariant.database import Database
from pg_invariant.engine import checks, commands, doctor, follow
from pg_invariant.errors import Error, State, too_complex
from pg_invariant.languages.ocl import query
from pg_invariant.model.catalog import LiveCatalog
from pg_invariant.server import model_view
from pg_invariant.server.plpython import PlPython
from pg_invariant.sql.probe import Probe

# Enough for the deepest text that is accepted, and far from the end of the C stack.
_RECURSION_LIMIT = 5000


def _ocl(to_sql: Callable[[str, LiveCatalog, Probe], str]) -> Callable[..., str]:
    return lambda db, path, expression: to_sql(expression, LiveCatalog(db, path), Probe(db))


_ACTIONS: dict[str, Callable[..., Any]] = {
    "plan": checks.plan,
    "explain": checks.explanation,
    "pending": checks.pending_queries,
    "ocl_to_sql": _ocl(query.to_sql),
    "ocl_query": _ocl(query.to_json_sql),
    "model": lambda db, path: list(model_view.describe(LiveCatalog(db, path))),
    "add": commands.add,
    "validate": commands.validate,
    "alter": commands.alter,
    "drop": commands.drop,
    "regenerate": commands.regenerate,
    "doctor": doctor.examine,
    "after_command": follow.after_command,
    "after_drop": follow.after_drop,
}
_JOBS = (commands.install_job, commands.uninstall_job, follow.refresh_job, follow.settle_job)
_OPTIONAL = ("rule", "limit")


def call(plpy: Any, action: str, arguments: str) -> str:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
    try:
        return json.dumps(
            {"result": _answer(PlPython(plpy), action, json.loads(arguments))}, ensure_ascii=False
        )
    except Error as error:
        failure = error
    except RecursionError:
        failure = too_complex()
    except Exception as error:
        plpy.log(traceback.format_exc())
        hint = "This is a fault in pg_invariant. The server log has the details."
        failure = Error(State.INTERNAL, f"internal error: {error!r}", hint=hint)
    finally:
        sys.setrecursionlimit(limit)
    described = {
        "sqlstate": failure.sqlstate,
        "message": failure.message,
        "detail": failure.full_detail(),
        "hint": failure.hint,
    }
    return json.dumps({"error": described | failure.fields}, ensure_ascii=False)


def _answer(db: Database, action: str, arguments: dict[str, Any]) -> Any:
    for job in _JOBS:
        if action == job.__name__:
            return job(db, arguments)
    for name, given in arguments.items():
        if given is None and name not in _OPTIONAL:
            raise Error(State.NULL_NOT_ALLOWED, f'argument "{name}" must not be null')
    return _ACTIONS[action](db, **arguments)
