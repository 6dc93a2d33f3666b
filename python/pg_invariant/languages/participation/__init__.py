"""Participation constraints and multiplicities, lowered to OCL's navigation."""

from pg_invariant.languages import A_NAME

OPENING = rf"(?:participation|multiplicity) {A_NAME} "
