"""Many clients, and a long run."""

import statistics
import time
from functools import partial

from measure import heading, in_turns, pgbench, ratio, row, value
from writes import BY_HAND, RULE, company, hire

HELPER_BYTES = """SELECT sum(pg_total_relation_size(oid)) FROM pg_class
WHERE relnamespace = 'invariant_rules'::regnamespace AND relkind = 'r'"""
# pg_invariant's design by hand, for this one write. It has no bulk path, totals, sweep or dispatch.
LEAST = """
CREATE UNLOGGED TABLE event (department_id integer);
CREATE UNLOGGED TABLE lock (epoch bigint, key bigint, holder xid8, PRIMARY KEY (epoch, key));
CREATE FUNCTION capture() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = public AS $$
BEGIN
  INSERT INTO event SELECT department_id FROM inserted WHERE age < 25;
  RETURN NULL;
END $$;
CREATE TRIGGER capture AFTER INSERT ON employee REFERENCING NEW TABLE AS inserted EXECUTE FUNCTION capture();
CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path = public SET enable_seqscan = off AS $$
BEGIN
  INSERT INTO lock VALUES (txid_current() >> 12, NEW.department_id, pg_current_xact_id())
  ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder;
  PERFORM FROM department d WHERE id = NEW.department_id
    AND max_juniors <= (SELECT count(*) FROM employee WHERE department_id = d.id AND age < 25);
  IF FOUND THEN
    RAISE check_violation;
  END IF;
  DELETE FROM event WHERE ctid = NEW.ctid;
  RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER judge AFTER INSERT ON event INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION judge()"""
# The table keeps its size, so any slowing is ours.
AGEING = "\\set id random(1, 100000)\n\\set age random(18, 24)\nUPDATE employee SET age = :age WHERE id = :id;"


def with_many_clients(work, rows, enforcement):
    with company("ours", rows, enforcement) as ours, company("by_hand", rows, BY_HAND) as by_hand:
        for db in (ours, by_hand):
            db.execute(f"ALTER DATABASE {db.info.dbname} SET synchronous_commit = on")
        runs = (partial(pgbench, db, hire(rows), 2500, 8) for db in (ours, by_hand))
        times = in_turns(*runs, rounds=7)
    row(work, *(f"{1000 / statistics.median(each):,.0f}/s" for each in times), ratio(*times[::-1]))


def run(large):
    rows = 100_000
    heading("load", "ours", "baseline", "ratio")
    with_many_clients(
        "8 clients with synchronous_commit on, throughput against a trigger", rows, RULE
    )
    with_many_clients("the same for the least that an event and a lock row can cost", rows, LEAST)
    with company("steady", rows, RULE) as db, company("by_hand", rows, BY_HAND) as by_hand:
        seconds = 60 if large else 3
        times, sizes = [], []
        for _ in range(10):
            end, batches = time.monotonic() + seconds, []
            while time.monotonic() < end:
                # A short turn of the trigger's tells the machine's own drift from ours.
                batches.append(pgbench(db, AGEING, 5000) / pgbench(by_hand, AGEING, 1500))
            times.append(statistics.median(batches))
            sizes.append(value(db, HELPER_BYTES) / 2**20)
        work = f"the last tenth of a run of {10 * seconds} s against its first, each relative to a trigger"
        row(work, f"{times[-1]:.2f}", f"{times[0]:.2f}", f"{times[-1] / times[0]:.2f}")
        print(
            f"\nHelper tables after each tenth, in MB: {', '.join(f'{size:.0f}' for size in sizes)}"
        )
