#!/bin/sh
# Runs a command against a throwaway server that listens only on a private socket.
set -eu

bin=$("${PG_CONFIG:-pg_config}" --bindir)
home=$(mktemp -d /tmp/pg_invariant.XXXXXX)

# PostgreSQL refuses to run as root.
as_server() {
  if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

clean_up() {
  [ ! -f "$home/data/postmaster.pid" ] || as_server "$bin/pg_ctl" stop -s -D "$home/data" -m immediate
  rm -rf "$home"
}
trap clean_up EXIT
trap 'exit 143' HUP TERM
trap : INT  # in psql, Ctrl-C cancels a query

[ "$(id -u)" != 0 ] || chown postgres "$home"
for name in $(env | sed -n 's/^\(PG[A-Z]*\)=.*/\1/p'); do unset "$name"; done
as_server "$bin/initdb" -D "$home/data" -U postgres -A trust -E UTF8 --locale C.UTF-8 --no-sync >/dev/null
as_server "$bin/pg_ctl" start -s -w -D "$home/data" -l "$home/log" -o "-k $home -c listen_addresses=''"

export PGHOST="$home" PGUSER=postgres PGDATABASE=postgres PATH="$bin:$PATH"
"$@"
