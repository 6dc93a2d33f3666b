"""Routes each call from SQL to the code that answers it.

An error is returned, not raised: PL/pgSQL raises it, so that no traceback reaches the user.
"""

import gc
import json
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from pg_invariant.database import Database
from pg_invariant.errors import RECURSION_LIMIT, Error, State, too_complex
from pg_invariant.server.interrupts import interruptible
from pg_invariant.server.plpython import PlPython

# Each is imported when it is first called, which keeps a connection's first call short.
_ACTIONS = {
    "plan": "api.checks:plan",
    "explain": "api.explanation:explanation",
    "ocl_to_sql": "languages.ocl.query:to_sql",
    "ocl_query": "languages.ocl.query:to_json_sql",
    "model": "server.model_view:describe",
    "create_model": "modeling.create:create_model",
    "add": "api.commands:add",
    "validate": "api.commands:validate",
    "alter": "api.commands:alter",
    "drop": "api.commands:drop",
    "regenerate": "api.commands:regenerate",
    "add_exception": "api.exceptions:add",
    "drop_exception": "api.exceptions:drop",
    "doctor": "store.doctor:examine",
    "install_job": "api.jobs:install_job",
    "uninstall_job": "api.jobs:uninstall_job",
    "refresh_job": "api.jobs:refresh_job",
    "validate_job": "api.jobs:validate_job",
    "suspend_job": "api.jobs:suspend_job",
    "moved_rows_job": "api.jobs:moved_rows_job",
    "add_exception_job": "api.exceptions:add_exception_job",
    "drop_exception_job": "api.exceptions:drop_exception_job",
    "suspend": "ddl.handlers:suspend",
    "after_command": "ddl.handlers:after_command",
    "after_drop": "ddl.handlers:after_drop",
    "require_keys": "ddl.handlers:require_keys",
}
_ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000  # importing and compiling make little garbage
_OPTIONAL = ("rule", "limit", "key", "location", "reason")


def call(plpy: Any, action: str, arguments: str) -> str:
    try:
        with _tuned_interpreter(), interruptible(db := PlPython(plpy)):
            result = _answer(db, action, json.loads(arguments))
            return json.dumps({"result": result}, ensure_ascii=False)
    except Error as error:
        failure = error
    except RecursionError:
        failure = too_complex()
    except Exception as error:
        plpy.log(traceback.format_exc())
        hint = "This is a bug in pg_invariant. The server log has the details."
        failure = Error(State.INTERNAL, f"internal error: {error!r}", hint=hint)
    described = {
        "sqlstate": failure.sqlstate,
        "message": failure.message,
        "detail": failure.full_detail(),
        "hint": failure.hint,
    }
    return json.dumps({"error": described | failure.fields}, ensure_ascii=False)


@contextmanager
def _tuned_interpreter() -> Iterator[None]:
    """Other functions share the interpreter, so its settings are put back."""
    limit, thresholds, modules = sys.getrecursionlimit(), gc.get_threshold(), len(sys.modules)
    sys.setrecursionlimit(max(limit, RECURSION_LIMIT))
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        if len(sys.modules) > modules and not gc.get_freeze_count():
            # What was imported stays, so move it to the oldest generation without a scan.
            gc.freeze()
            gc.unfreeze()
        sys.setrecursionlimit(limit)
        gc.set_threshold(*thresholds)


def _answer(db: Database, action: str, arguments: dict[str, Any]) -> Any:
    for name, given in arguments.items():
        if given is None and name not in _OPTIONAL:
            raise Error(State.NULL_NOT_ALLOWED, f'argument "{name}" must not be null')
    module, function = _ACTIONS[action].split(":")
    return getattr(import_module(f"pg_invariant.{module}"), function)(db, **arguments)
