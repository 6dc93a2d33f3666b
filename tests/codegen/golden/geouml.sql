CREATE CONSTRAINT TRIGGER invariant_d554e360_check AFTER INSERT OR UPDATE ON invariant_rules."events d554e360" DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION invariant_rules."check_events d554e360"()

CREATE OR REPLACE FUNCTION invariant_rules."capture d554e360 ba2e82 pitch"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET "DateStyle" TO 'ISO, MDY'
 SET "IntervalStyle" TO 'postgres'
 SET extra_float_digits TO '1'
 SET bytea_output TO 'hex'
 SET lc_monetary TO 'C'
AS $function$
-- constraint Apart: Pitch.ground (DJ|TC) forall Pitch.ground
--
-- Records the changes to public.pitch that these rules must check.
-- An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
-- invariant.last_* points to the transaction's latest event.
#variable_conflict use_column
DECLARE
  chunk_of_rows record;
  last_event text;
  is_many boolean;
  event_types text[];
BEGIN
  IF TG_OP = 'INSERT' THEN
    -- One row is recorded as a row trigger would.
    SELECT t.id, t.ground, EXISTS (SELECT FROM new_table OFFSET 1)
    INTO new.id, new.ground, is_many FROM new_table AS t LIMIT 1;
    IF NOT is_many THEN
      -- List the kinds of change that can break a rule, and those rules.
      event_types := event_types || 'pitch.insert'::text;
      IF (new.ground IS NOT NULL) THEN
        event_types := event_types || 'pitch.insert if (new.ground IS NOT NULL)'::text;
      END IF;
      IF event_types IS NOT NULL THEN
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        VALUES (event_types,
          ARRAY['Apart']::text[],
          format('[{"ground":%s,"id":%s}]',
          coalesce(to_json(CASE WHEN num_nulls(new.ground) = 0 THEN format('%s', new.ground) END)::text, 'null'),
          new.id)::json)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END IF;
    ELSIF is_many THEN
      FOR chunk_of_rows IN SELECT array_remove(numbered.types, NULL) AS types,
          ('[' || string_agg(numbered.new_item, ',') || ']')::json AS new_rows
        FROM (SELECT item.*, sum(octet_length(item.new_item)) OVER (ROWS UNBOUNDED PRECEDING) / 2000000 AS chunk FROM (
          SELECT '{"ground":' || coalesce(to_json(CASE WHEN num_nulls(new.ground) = 0 THEN format('%s', new.ground) END)::text, 'null')
              || ',"id":' || new.id::text
              || '}' AS new_item,
            ARRAY[
              'pitch.insert',
              CASE WHEN ((new.ground IS NOT NULL)) THEN 'pitch.insert if (new.ground IS NOT NULL)' END,
              'many rows'] AS types
          FROM new_table AS new) AS item) AS numbered
        GROUP BY numbered.chunk, numbered.types
       LOOP
        -- Each batch of the rows that matter becomes one event.
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        VALUES (chunk_of_rows.types, ARRAY['Apart']::text[], chunk_of_rows.new_rows)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END LOOP;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF NOT pg_catalog.record_image_eq(ROW(old.ground), ROW(new.ground)) THEN
      event_types := event_types || 'pitch.update.ground'::text;
      IF (new.ground IS NOT NULL) THEN
        event_types := event_types || 'pitch.update.ground if (new.ground IS NOT NULL)'::text;
      END IF;
    END IF;
    IF old.id IS DISTINCT FROM new.id THEN
      event_types := event_types || 'pitch.update.id'::text;
      IF (new.ground IS NOT NULL) THEN
        event_types := event_types || 'pitch.update.id if (new.ground IS NOT NULL)'::text;
      END IF;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['Apart']::text[],
        format('[{"ground":%s,"id":%s,"xmin":%s}]',
        coalesce(to_json(CASE WHEN num_nulls(old.ground) = 0 THEN format('%s', old.ground) END)::text, 'null'),
        old.id,
        old.xmin)::json,
        format('[{"ground":%s,"id":%s}]',
        coalesce(to_json(CASE WHEN num_nulls(new.ground) = 0 THEN format('%s', new.ground) END)::text, 'null'),
        new.id)::json)
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
    END IF;
    RETURN old;
  END IF;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."check Apart"(types text[], attempt integer, events tid[])
 RETURNS invariant.violation
 LANGUAGE plpgsql
 SET "DateStyle" TO 'ISO, MDY'
 SET "IntervalStyle" TO 'postgres'
 SET extra_float_digits TO '1'
 SET bytea_output TO 'hex'
 SET lc_monetary TO 'C'
 SET "TimeZone" TO 'UTC'
 SET array_nulls TO 'on'
AS $function$
-- constraint Apart: Pitch.ground (DJ|TC) forall Pitch.ground
--
-- Checks a transaction's events, and returns a violation or null.
-- `types` names the kinds of change that the transaction made. `attempt` counts how often
-- the check has been put off until after the user's deferred triggers.
#variable_conflict use_variable
DECLARE
  whole boolean := false;
  key_2_checked_1 integer[] := '{}';
  key_1_checked_1 public.geometry[] := '{}';
  key_1_locked_1 public.geometry[] := '{}';
  epochs bigint[] := invariant.lock_epochs('invariant_rules."locks d554e360"'::regclass);
  violator record;
  violation invariant.violation;
  violated boolean;
  no_violation invariant.violation;
BEGIN
  -- A lock is taken by writing a row for the hash of a key. A rival waits for that row, or with an older
  -- snapshot gets 40001. An epoch is a run of 4096 transaction ids, and `epochs` has those of the writer
  -- and of its possible rivals. The row is written again unless this transaction has just done so, which
  -- its holder and its xmin tell.
  -- Some events cannot be traced to particular rows. After such an event, check all rows.
  whole := 'recheck Apart' = ANY (types);
  IF NOT whole THEN
    -- Gather the join keys of the changed rows.
    IF types && ARRAY['pitch.insert', 'pitch.update.ground', 'pitch.update.id'] THEN
      key_2_checked_1 := key_2_checked_1 || ARRAY(
        SELECT DISTINCT t.id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['pitch.insert', 'pitch.update.ground', 'pitch.update.id']
          AND t.id IS DISTINCT FROM NULL);
    END IF;
    IF types && ARRAY['pitch.insert if (new.ground IS NOT NULL)',
      'pitch.update.ground if (new.ground IS NOT NULL)',
      'pitch.update.id if (new.ground IS NOT NULL)'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT public.st_expand(public.st_envelope(t.ground), 0.0)
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(ground public.geometry)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['pitch.insert if (new.ground IS NOT NULL)',
          'pitch.update.ground if (new.ground IS NOT NULL)',
          'pitch.update.id if (new.ground IS NOT NULL)']
          AND t.ground IS DISTINCT FROM NULL);
    END IF;
    IF types && ARRAY['pitch.insert', 'pitch.update.ground', 'pitch.update.id'] THEN
      key_1_locked_1 := key_1_locked_1 || ARRAY(
        SELECT DISTINCT public.st_expand(public.st_envelope(t.ground), 0.0)
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(ground public.geometry)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['pitch.insert', 'pitch.update.ground', 'pitch.update.id']
          AND t.ground IS DISTINCT FROM NULL);
    END IF;
    -- Lock the values of pitch (ground).
    IF cardinality(key_1_checked_1) > 0 OR cardinality(key_1_locked_1) > 0 THEN
      PERFORM invariant_rules."take_locks d554e360"(epochs, ARRAY(
        SELECT DISTINCT wanted.key FROM (
          SELECT 44385822864572416 + (x.n & 127) + 128 * (y.n & 127)
          FROM (
            SELECT DISTINCT
              floor((greatest(least(public.st_xmin(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS xmin,
              floor((greatest(least(public.st_xmax(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS xmax,
              floor((greatest(least(public.st_ymin(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS ymin,
              floor((greatest(least(public.st_ymax(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS ymax
            FROM unnest(key_1_checked_1) AS b(box) WHERE NOT public.st_isempty(b.box)) AS span,
            generate_series(span.xmin, least(span.xmax, span.xmin + 127)) AS x(n),
            generate_series(span.ymin, least(span.ymax, span.ymin + 127)) AS y(n)
          UNION ALL
          SELECT 44385822864572416 + (x.n & 127) + 128 * (y.n & 127)
          FROM (
            SELECT DISTINCT
              floor((greatest(least(public.st_xmin(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS xmin,
              floor((greatest(least(public.st_xmax(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS xmax,
              floor((greatest(least(public.st_ymin(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS ymin,
              floor((greatest(least(public.st_ymax(b.box), 35184372088832.0), -35184372088832.0) + 32.0) / 32.0)::bigint AS ymax
            FROM unnest(key_1_locked_1) AS b(box) WHERE NOT public.st_isempty(b.box)) AS span,
            generate_series(span.xmin, least(span.xmax, span.xmin + 127)) AS x(n),
            generate_series(span.ymin, least(span.ymax, span.ymin + 127)) AS y(n)) AS wanted(key)
        WHERE wanted.key IS NOT NULL ORDER BY 1));
    END IF;
    -- Lock the values of pitch (id).
    IF cardinality(key_2_checked_1) > 0 THEN
      PERFORM invariant_rules."take_locks d554e360"(epochs, ARRAY(
        SELECT DISTINCT wanted.key FROM (
          SELECT hashint8extended(held.v0, 57236966840860672) FROM unnest(key_2_checked_1) AS held(v0)) AS wanted(key)
        WHERE wanted.key IS NOT NULL ORDER BY 1));
    END IF;
  END IF;
  -- Check the context rows.
  IF whole THEN
    PERFORM invariant.count_one('invariant_rules."full_checks Apart"');
    PERFORM invariant.plan_for_many();
    FOR violator IN SELECT v.label, v.detail FROM (
        WITH violations AS MATERIALIZED (
          SELECT v.label, v.detail FROM invariant_rules."rule Apart" AS v)
        SELECT * FROM violations LIMIT 10) AS v LIMIT 1 LOOP
      -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
      IF current_setting('transaction_isolation') <> 'read committed' THEN
        PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.pitch'::regclass]);
        -- This row of epoch -1 is written whenever the rule changes.
        INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 47745195532877824, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      END IF;
      violation := invariant.describe(
        'Apart',
        'public.pitch'::regclass,
        CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id']::text[]) THEN violator.label END,
        CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id', 'ground']::text[]) THEN violator.detail END);
      IF invariant.may_postpone(attempt) THEN
        RETURN violation;
      END IF;
      PERFORM invariant.count_one('invariant_rules."refusals Apart"');
      RETURN violation;
    END LOOP;
    PERFORM invariant.plan_for_few();
  ELSIF cardinality(key_2_checked_1) > 0 THEN
    IF cardinality(key_2_checked_1) > 50 THEN
      PERFORM invariant.plan_for_many();
    END IF;
    IF cardinality(key_2_checked_1) > 50 AND invariant.scan_is_cheaper('invariant_rules."rule Apart"'::regclass, 'invariant_rules."rows Apart"'::regclass, 'public.pitch'::regclass, cardinality(key_2_checked_1)) THEN
      violated := EXISTS (WITH violations AS MATERIALIZED (
          SELECT FROM invariant_rules."rule Apart" AS v
          WHERE v.key_1 = ANY (key_2_checked_1))
        SELECT * FROM violations LIMIT 1);
    ELSIF cardinality(key_2_checked_1) > 50 THEN
      violated := EXISTS (SELECT FROM invariant_rules."rows Apart" AS v
      WHERE v.key_1 = ANY (key_2_checked_1));
    ELSE
      violated := EXISTS (SELECT FROM (SELECT DISTINCT * FROM unnest(key_2_checked_1) AS every(v0)) AS held(v0),
        LATERAL (SELECT * FROM invariant_rules."rows Apart" AS v
      WHERE v.key_1 = held.v0 OFFSET 0) AS v);
    END IF;
    IF violated THEN
      FOR violator IN SELECT v.label, v.detail FROM (SELECT DISTINCT * FROM unnest(key_2_checked_1) AS every(v0)) AS held(v0),
          LATERAL (SELECT * FROM invariant_rules."rows Apart" AS v
        WHERE v.key_1 = held.v0 OFFSET 0) AS v LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.pitch'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 47745195532877824, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'Apart',
          'public.pitch'::regclass,
          CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id', 'ground']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals Apart"');
        RETURN violation;
      END LOOP;
    END IF;
    IF cardinality(key_2_checked_1) > 50 THEN
      PERFORM invariant.plan_for_few();
    END IF;
  END IF;
  -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.pitch'::regclass]);
    -- This row of epoch -1 is written whenever the rule changes.
    INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 47745195532877824, pg_current_xact_id()) ON CONFLICT DO NOTHING;
  END IF;
  RETURN no_violation;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."check_events d554e360"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
 SET jit TO 'off'
 SET restrict_nonsystem_relation_kind TO ''
 SET enable_seqscan TO 'off'
 SET plan_cache_mode TO 'force_generic_plan'
AS $function$
-- Has the rules check this transaction's events. Timing: deferred.
#variable_conflict use_variable
DECLARE
  first_event tid;
  events tid[];
  types text[];
  rules text[];
  attempt integer;
  last_event text;
  violation invariant.violation;
BEGIN
  IF NEW.ctid::text = current_setting('invariant.last_d554e360', true) AND NOT NEW.types && ARRAY['many rows', 'recheck']
    AND coalesce(current_setting('invariant.open_d554e360', true), '') = '' AND NEW.xmax = '0' THEN
    -- The transaction has changed one row since the last check.
    IF 'Apart' = ANY (NEW.rules) AND violation IS NULL THEN
      violation := invariant_rules."check_row Apart"(NEW.types, NEW.attempt, NEW.ctid, NEW.new_rows, NEW.old_rows);
    END IF;
    IF violation IS NULL AND NOT hashint8(txid_current()) & 63 = 0 AND coalesce(NEW.previous, '') = '' THEN
      DELETE FROM invariant_rules."events d554e360" AS e WHERE e.ctid = NEW.ctid;
      RETURN old;
    END IF;
    events := ARRAY[NEW.ctid];
    rules := NEW.rules;
    attempt := NEW.attempt;
  ELSE
    -- This event may have been checked and deleted, together with an earlier one.
    -- Its xmax proves that, unless a savepoint was open.
    IF NEW.xmax = pg_current_xact_id()::xid THEN
      RETURN old;
    END IF;
    SELECT e.ctid INTO first_event FROM invariant_rules."events d554e360" AS e WHERE e.ctid = NEW.ctid;
    IF NOT FOUND THEN
      RETURN old;
    END IF;
    -- A check in mid-statement waits for the end of the statement, and leaves a reminder.
    IF NEW.reminder_of IS NOT NULL THEN
      DELETE FROM invariant_rules."events d554e360" AS e WHERE e.ctid = NEW.ctid;
      first_event := NEW.reminder_of;
      SELECT e.* INTO NEW FROM invariant_rules."events d554e360" AS e WHERE e.ctid = first_event;
      IF NOT FOUND THEN
        RETURN old;
      END IF;
    END IF;
    IF pg_trigger_depth() > 1 AND current_setting('invariant.open_d554e360', true) <> '' THEN
      SET CONSTRAINTS invariant_rules.invariant_d554e360_check DEFERRED;
      INSERT INTO invariant_rules."events d554e360" (types, rules, reminder_of) VALUES ('{}', '{}', first_event);
      PERFORM set_config('invariant.waiting_d554e360', 'on', true);
      RETURN old;
    END IF;
    events := invariant_rules."list_events d554e360"(first_event);
    SELECT array_agg(DISTINCT listed.name) FILTER (WHERE listed.is_type),
      array_agg(DISTINCT listed.name) FILTER (WHERE NOT listed.is_type), max(e.attempt)
    INTO types, rules, attempt
    FROM (SELECT DISTINCT e.types, e.rules, e.attempt FROM invariant_rules."events d554e360" AS e
      WHERE e.ctid = ANY (events)) AS e, LATERAL (
      SELECT true, unnest(e.types) UNION ALL SELECT false, unnest(e.rules)) AS listed(is_type, name);
    IF 'Apart' = ANY (rules) AND violation IS NULL THEN
      violation := invariant_rules."check Apart"(types, attempt, events);
    END IF;
  END IF;
  IF violation IS NULL THEN
    DELETE FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events);
    last_event := set_config('invariant.last_d554e360', coalesce(NEW.previous, ''), true);
    IF hashint8(txid_current()) & 63 = 0 THEN
      -- One writer in 64 deletes lock rows that no snapshot needs.
      PERFORM invariant_rules."sweep_locks d554e360"(4000 * (SELECT greatest(count(DISTINCT r.id), 1) FROM unnest(rules) AS r(id)));
    END IF;
    RETURN old;
  END IF;
  -- One of the user's deferred triggers may yet fix the violation, so check again after them.
  IF invariant.may_postpone(attempt) THEN
    last_event := set_config('invariant.last_d554e360', coalesce(NEW.previous, ''), true);
    WITH moved AS (
      UPDATE invariant_rules."events d554e360" AS e SET previous = current_setting('invariant.last_d554e360'), attempt = attempt + 1
      FROM unnest(events) AS listed(event) WHERE e.ctid = listed.event
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true))
    SELECT count(*) INTO last_event FROM moved;
    RETURN old;
  END IF;
  RAISE EXCEPTION check_violation USING
    MESSAGE = violation.message, DETAIL = violation.detail, CONSTRAINT = violation.rule,
    SCHEMA = violation.schema, TABLE = violation.relation;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."check_row Apart"(types text[], attempt integer, event tid, new_rows json, old_rows json)
 RETURNS invariant.violation
 LANGUAGE plpgsql
 SET "DateStyle" TO 'ISO, MDY'
 SET "IntervalStyle" TO 'postgres'
 SET extra_float_digits TO '1'
 SET bytea_output TO 'hex'
 SET lc_monetary TO 'C'
 SET "TimeZone" TO 'UTC'
 SET array_nulls TO 'on'
AS $function$
-- constraint Apart: Pitch.ground (DJ|TC) forall Pitch.ground
--
-- Checks the one row that a transaction changed, and returns a violation or null.
-- `types` names the kinds of change that the transaction made. `attempt` counts how often
-- the check has been put off until after the user's deferred triggers.
#variable_conflict use_variable
DECLARE
  key_2_1 integer;
  this_epoch bigint;
  epochs bigint[] := invariant.lock_epochs('invariant_rules."locks d554e360"'::regclass);
  in_doubt boolean;
  violator record;
  violation invariant.violation;
  no_violation invariant.violation;
BEGIN
  -- A lock is taken by writing a row for the hash of a key. A rival waits for that row, or with an older
  -- snapshot gets 40001. An epoch is a run of 4096 transaction ids, and `epochs` has those of the writer
  -- and of its possible rivals. The row is written again unless this transaction has just done so, which
  -- its holder and its xmin tell.
  IF types && ARRAY['pitch.insert', 'pitch.insert if (new.ground IS NOT NULL)'] THEN
    RETURN invariant_rules."check Apart"(types, attempt, ARRAY[event]);
    -- Gather the join keys of the changed rows.
    IF 'pitch.insert' = ANY (types) THEN
      key_2_1 := (new_rows #>> ARRAY['0', 'id']::text[])::integer;
    END IF;
    -- Lock the values of pitch (id).
    IF key_2_1 IS NOT NULL THEN
      FOREACH this_epoch IN ARRAY epochs LOOP
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        VALUES (this_epoch, hashint8extended(key_2_1, 57236966840860672), pg_current_xact_id())
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      END LOOP;
    END IF;
    -- Check the context row.
    IF key_2_1 IS NOT NULL THEN
      PERFORM FROM invariant_rules."rows Apart" AS v
      WHERE v.key_1 = key_2_1;
      in_doubt := FOUND;
    END IF;
  ELSIF types && ARRAY['pitch.update.ground',
    'pitch.update.ground if (new.ground IS NOT NULL)',
    'pitch.update.id',
    'pitch.update.id if (new.ground IS NOT NULL)'] THEN
    RETURN invariant_rules."check Apart"(types, attempt, ARRAY[event]);
    -- Gather the join keys of the changed rows.
    IF types && ARRAY['pitch.update.ground', 'pitch.update.id'] THEN
      key_2_1 := (new_rows #>> ARRAY['0', 'id']::text[])::integer;
    END IF;
    -- Lock the values of pitch (id).
    IF key_2_1 IS NOT NULL THEN
      FOREACH this_epoch IN ARRAY epochs LOOP
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        VALUES (this_epoch, hashint8extended(key_2_1, 57236966840860672), pg_current_xact_id())
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      END LOOP;
    END IF;
    -- Check the context row.
    IF key_2_1 IS NOT NULL THEN
      PERFORM FROM invariant_rules."rows Apart" AS v
      WHERE v.key_1 = key_2_1;
      in_doubt := FOUND;
    END IF;
  ELSE
    RETURN invariant_rules."check Apart"(types, attempt, ARRAY[event]);
  END IF;
  -- Most writes are in no doubt and run at READ COMMITTED, and end here.
  IF in_doubt OR current_setting('transaction_isolation') <> 'read committed' THEN
    IF in_doubt THEN
      FOR violator IN SELECT v.label, v.detail FROM invariant_rules."rows Apart" AS v
        WHERE v.key_1 = key_2_1 LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.pitch'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 47745195532877824, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'Apart',
          'public.pitch'::regclass,
          CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id', 'ground']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals Apart"');
        RETURN violation;
      END LOOP;
    END IF;
    -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.pitch'::regclass]);
      -- This row of epoch -1 is written whenever the rule changes.
      INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 47745195532877824, pg_current_xact_id()) ON CONFLICT DO NOTHING;
    END IF;
  END IF;
  RETURN no_violation;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."pending d554e360 ba2e82 pitch"()
 RETURNS TABLE(place bigint, event text, key jsonb)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
 SET "DateStyle" TO 'ISO, MDY'
 SET "IntervalStyle" TO 'postgres'
 SET extra_float_digits TO '1'
 SET bytea_output TO 'hex'
 SET lc_monetary TO 'C'
 SET array_nulls TO 'on'
 SET enable_seqscan TO 'off'
 SET jit TO 'off'
AS $function$
-- The net effect of this transaction's unchecked events on public.pitch.
#variable_conflict use_column
BEGIN
  RETURN QUERY 
    WITH change AS (
      SELECT listed.place, kind.*, t.ctid AS before, now.image AS now,
        CASE WHEN kind.operation <> 'TRUNCATE' THEN jsonb_build_object('id', t.id) END AS key
      FROM unnest(invariant_rules."list_events d554e360"(NULL)) WITH ORDINALITY AS listed(event, place)
      JOIN invariant_rules."events d554e360" AS e ON e.ctid = listed.event
      JOIN (VALUES
      ('pitch.insert if (new.ground IS NOT NULL)', 'InsertET(pitch)', 'INSERT', 'new', '', true),
      ('pitch.insert', 'InsertET(pitch)', 'INSERT', 'new', '', false),
      ('pitch.insert', NULL, 'INSERT', 'new', '', false),
      ('pitch.update.ground if (new.ground IS NOT NULL)', 'UpdateAttribute(ground, pitch)', 'UPDATE', 'new', 'ground', true),
      ('pitch.update.ground', 'UpdateAttribute(ground, pitch)', 'UPDATE', 'new', 'ground', false),
      ('pitch.update.ground', NULL, 'UPDATE', 'new', 'ground', false),
      ('pitch.update.id if (new.ground IS NOT NULL)', 'InsertET(pitch)', 'UPDATE', 'new', 'id', true),
      ('pitch.update.id', 'InsertET(pitch)', 'UPDATE', 'new', 'id', false),
      ('pitch.update.id', NULL, 'UPDATE', 'new', 'id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"ground":' || coalesce(to_json(CASE WHEN num_nulls(kept.ground) = 0 THEN format('%s', kept.ground) END)::text, 'null')
    || ',"id":' || kept.id::text
    || '}')::jsonb FROM public.pitch AS kept WHERE kept.id = t.id OFFSET 0) AS kept LIMIT 1) AS now(image) ON true
    ), history AS (
      SELECT *, bool_or(operation = 'INSERT') OVER row_history AS inserted,
        first_value(operation) OVER row_history = 'INSERT' OR false AS is_new,
        first_value(before) OVER row_history AS first_seen
      FROM change
      WINDOW row_history AS (PARTITION BY key ORDER BY place RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING))
    SELECT min(place), event, CASE WHEN invariant.caller_may_read('public.pitch'::regclass, ARRAY['id']::text[]) THEN key END FROM history
    WHERE event IS NOT NULL AND CASE
      WHEN operation = 'TRUNCATE' THEN true
      WHEN operation = 'INSERT' THEN now IS NOT NULL
      WHEN operation = 'DELETE' THEN NOT is_new
      WHEN event NOT LIKE 'Update%' AND side = 'old' AND now IS NULL THEN NOT is_new
      WHEN is_new OR inserted OR now IS NULL OR first_seen -> changed = now -> changed THEN false
      -- An earlier write that was too harmless to record hides what the row first held, or that it is new.
      ELSE NOT invariant.is_own_write(first_seen ->> 'xmin') END
    GROUP BY event, key;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations Apart"(at_most bigint, of_part integer)
 RETURNS TABLE(key jsonb, label text, detail text, location text)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
 SET jit TO 'off'
 SET restrict_nonsystem_relation_kind TO ''
 SET enable_seqscan TO 'on'
 SET plan_cache_mode TO 'force_custom_plan'
 SET "DateStyle" TO 'ISO, MDY'
 SET "IntervalStyle" TO 'postgres'
 SET extra_float_digits TO '1'
 SET bytea_output TO 'hex'
 SET lc_monetary TO 'C'
 SET "TimeZone" TO 'UTC'
 SET array_nulls TO 'on'
AS $function$
-- constraint Apart: Pitch.ground (DJ|TC) forall Pitch.ground
--
-- Lists the violations, for the rule's owner.
#variable_conflict use_variable
BEGIN
  RETURN QUERY EXECUTE $sql$WITH violations AS MATERIALIZED (
    SELECT v.key, v.label, v.detail, v.location FROM invariant_rules."rule Apart" AS v
    WHERE v.part = $2)
  SELECT * FROM violations LIMIT $1$sql$
  USING at_most, of_part;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations_if_allowed Apart"(at_most bigint, of_part integer)
 RETURNS TABLE(key jsonb, label text, detail text, location text)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
AS $function$
-- constraint Apart: Pitch.ground (DJ|TC) forall Pitch.ground
--
-- Lists the violations, for any role that may read all that the rule reads.
#variable_conflict use_variable
BEGIN
  IF NOT (invariant.caller_may_read('public.pitch'::regclass, ARRAY['id', 'ground']::text[])) THEN
    PERFORM invariant.refuse_check('Apart');
  END IF;
  RETURN QUERY SELECT * FROM invariant_rules."violations Apart"(at_most, of_part);
END
$function$

CREATE TRIGGER invariant_d554e360_ba2e82_inserts AFTER INSERT ON public.pitch REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 ba2e82 pitch"('80cc4bd43b')

CREATE TRIGGER invariant_d554e360_ba2e82_truncate AFTER TRUNCATE ON public.pitch FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 ba2e82 pitch"('9c004ef6f1')

CREATE TRIGGER invariant_d554e360_ba2e82_update AFTER UPDATE OF ground, id ON public.pitch FOR EACH ROW WHEN ((NOT record_image_eq(ROW(old.ground, old.id), ROW(new.ground, new.id)))) EXECUTE FUNCTION invariant_rules."capture d554e360 ba2e82 pitch"('8ca5f445fd')

CREATE VIEW invariant_rules."rows Apart" AS
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( SELECT jsonb_build_object('id', pitch.id) AS key,
            format('Key (id)=(%s)'::text, pitch.id) AS label,
            ((( SELECT (array_to_string(listed.items[1:5], '; '::text) || COALESCE(((' and '::text || NULLIF(GREATEST((cardinality(listed.items) - 5), 0), 0)) || ' more'::text), ''::text)) AS value
                   FROM ( SELECT NULLIF(array_remove(array_agg(DISTINCT (((fault.words[1] || COALESCE(
                                CASE
                                    WHEN (fault.words[2] IS NOT NULL) THEN (fault.words[2] ||
                                    CASE
WHEN (NULLIF(COALESCE(NULLIF(st_area(fault.location), (0)::double precision), st_length(fault.location)), (0)::double precision) < ('1000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000'::numeric)::double precision) THEN ((''::text || (trim_scale(round((COALESCE(NULLIF(st_area(fault.location), (0)::double precision), st_length(fault.location)))::numeric, GREATEST((2 - (floor(log(COALESCE(NULLIF(st_area(fault.location), (0)::double precision), st_length(fault.location)))))::integer), 0))))::text) ||
CASE st_dimension(fault.location)
 WHEN 2 THEN (' m'::text || chr(178))
 ELSE ' m'::text
END)
ELSE NULL::text
                                    END)
                                    ELSE NULL::text
                                END, ''::text)) || fault.words[3]) COLLATE "C")), NULL::text), '{}'::text[]) AS items
                           FROM ( SELECT ARRAY[format('%s is invalid: %s'::text, 'ground', (st_isvaliddetail(pitch.ground)).reason), NULL::text, ''::text] AS words,
                                    COALESCE(st_setsrid((st_isvaliddetail(pitch.ground)).location, st_srid(pitch.ground)), st_envelope(pitch.ground)) AS location
                                  WHERE ((NOT (st_isempty(pitch.ground) IS NOT FALSE)) AND (NOT
CASE
 WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
 ELSE false
END))
                                UNION ALL
                                 SELECT ARRAY[((('ground '::text || (string_to_array('is apart from|touches|lies inside|contains|equals|overlaps|crosses|intersects'::text, '|'::text))[array_position(string_to_array('DJ|TC|IN|CT|EQ|OV|CR|IT'::text, '|'::text), relation.value)]) || ' '::text) || (format('%s %s'::text, 'pitch', pitch_2.id) COLLATE "C")),
CASE
 WHEN (fault_2.value IS NULL) THEN NULL::text
 ELSE COALESCE((string_to_array(' by | along '::text, '|'::text))[array_position(string_to_array('OV|TC'::text, '|'::text), relation.value)], ' and overlaps it by '::text)
END, ((' ('::text || relation.value) || ')'::text)] AS words,
                                    COALESCE(fault_2.value, pitch.ground) AS location
                                   FROM ( SELECT true AS reached
  WHERE
  CASE
   WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
   ELSE false
  END
 LIMIT 1) so_far,
                                    pitch pitch_2,
                                    LATERAL ( SELECT ( SELECT
    CASE
     WHEN (st_isempty(found.value) IS NOT FALSE) THEN NULL::geometry
     ELSE found.value
    END AS value
     FROM ( SELECT st_collectionextract(st_intersection(pitch.ground, pitch_2.ground)) AS value
     LIMIT 1) found) AS value,
    true AS reached
  WHERE
  CASE
   WHEN (so_far.reached AND
   CASE
    WHEN (NOT (st_isempty(pitch_2.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch_2.ground)).valid
    ELSE false
   END) THEN st_relate(pitch.ground, pitch_2.ground, 'T********'::text)
   ELSE false
  END
 LIMIT 1) fault_2,
                                    LATERAL ( SELECT
  CASE
   WHEN ((fault_2.value IS NOT NULL) AND (st_dimension(fault_2.value) = 2)) THEN
   CASE
    WHEN st_covers(pitch_2.ground, pitch.ground) THEN
    CASE
     WHEN st_covers(pitch.ground, pitch_2.ground) THEN 'EQ'::text
     ELSE 'IN'::text
    END
    ELSE
    CASE
     WHEN st_covers(pitch.ground, pitch_2.ground) THEN 'CT'::text
     ELSE 'OV'::text
    END
   END
   ELSE ( SELECT
     CASE
      WHEN ("Matrix"."Matrix" ~ '^FF.FF'::text) THEN 'DJ'::text
      WHEN ("Matrix"."Matrix" ~ '^F(?!F.FF)'::text) THEN 'TC'::text
      WHEN ("Matrix"."Matrix" ~ '^[012].F..FFF'::text) THEN 'EQ'::text
      WHEN ("Matrix"."Matrix" ~ '^[012].F..F(?!FF)'::text) THEN 'IN'::text
      WHEN ("Matrix"."Matrix" ~ '^[012](?!.F..F).....FF'::text) THEN 'CT'::text
      WHEN ("Matrix"."Matrix" ~ '^0.1...1'::text) THEN 'CR'::text
      WHEN ("Matrix"."Matrix" ~ '^(?!0.1...1)[012](?!.F..F)(?!.....FF)'::text) THEN 'OV'::text
      ELSE NULL::text
     END AS "case"
      FROM st_relate(pitch.ground, pitch_2.ground) "Matrix"("Matrix"))
  END AS value,
    true AS reached
  WHERE fault_2.reached
 LIMIT 1) relation
                                  WHERE ((pitch.ground IS NOT NULL) AND (pitch_2.ground && pitch.ground) AND (pitch_2.ground IS NOT NULL) AND (pitch_2.id <> pitch.id) AND relation.reached)) fault) listed) || '.'::text) COLLATE "default") AS detail,
            ( SELECT st_asewkt(st_setsrid(st_collectionhomogenize(st_collect(array_agg(st_setsrid(st_force2d(fault_3.location), 0)))), max(st_srid(fault_3.location)))) AS value
                   FROM ( SELECT ARRAY[format('%s is invalid: %s'::text, 'ground', (st_isvaliddetail(pitch.ground)).reason), NULL::text, ''::text] AS words,
                            COALESCE(st_setsrid((st_isvaliddetail(pitch.ground)).location, st_srid(pitch.ground)), st_envelope(pitch.ground)) AS location
                          WHERE ((NOT (st_isempty(pitch.ground) IS NOT FALSE)) AND (NOT
                                CASE
                                    WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
                                    ELSE false
                                END))
                        UNION ALL
                         SELECT ARRAY[((('ground '::text || (string_to_array('is apart from|touches|lies inside|contains|equals|overlaps|crosses|intersects'::text, '|'::text))[array_position(string_to_array('DJ|TC|IN|CT|EQ|OV|CR|IT'::text, '|'::text), relation_2.value)]) || ' '::text) || (format('%s %s'::text, 'pitch', pitch_3.id) COLLATE "C")),
                                CASE
                                    WHEN (fault_4.value IS NULL) THEN NULL::text
                                    ELSE COALESCE((string_to_array(' by | along '::text, '|'::text))[array_position(string_to_array('OV|TC'::text, '|'::text), relation_2.value)], ' and overlaps it by '::text)
                                END, ((' ('::text || relation_2.value) || ')'::text)] AS words,
                            COALESCE(fault_4.value, pitch.ground) AS location
                           FROM ( SELECT true AS reached
                                  WHERE
CASE
 WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
 ELSE false
END
                                 LIMIT 1) so_far_2,
                            pitch pitch_3,
                            LATERAL ( SELECT ( SELECT
  CASE
   WHEN (st_isempty(found_2.value) IS NOT FALSE) THEN NULL::geometry
   ELSE found_2.value
  END AS value
   FROM ( SELECT st_collectionextract(st_intersection(pitch.ground, pitch_3.ground)) AS value
   LIMIT 1) found_2) AS value,
                                    true AS reached
                                  WHERE
CASE
 WHEN (so_far_2.reached AND
 CASE
  WHEN (NOT (st_isempty(pitch_3.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch_3.ground)).valid
  ELSE false
 END) THEN st_relate(pitch.ground, pitch_3.ground, 'T********'::text)
 ELSE false
END
                                 LIMIT 1) fault_4,
                            LATERAL ( SELECT
CASE
 WHEN ((fault_4.value IS NOT NULL) AND (st_dimension(fault_4.value) = 2)) THEN
 CASE
  WHEN st_covers(pitch_3.ground, pitch.ground) THEN
  CASE
   WHEN st_covers(pitch.ground, pitch_3.ground) THEN 'EQ'::text
   ELSE 'IN'::text
  END
  ELSE
  CASE
   WHEN st_covers(pitch.ground, pitch_3.ground) THEN 'CT'::text
   ELSE 'OV'::text
  END
 END
 ELSE ( SELECT
   CASE
    WHEN ("Matrix"."Matrix" ~ '^FF.FF'::text) THEN 'DJ'::text
    WHEN ("Matrix"."Matrix" ~ '^F(?!F.FF)'::text) THEN 'TC'::text
    WHEN ("Matrix"."Matrix" ~ '^[012].F..FFF'::text) THEN 'EQ'::text
    WHEN ("Matrix"."Matrix" ~ '^[012].F..F(?!FF)'::text) THEN 'IN'::text
    WHEN ("Matrix"."Matrix" ~ '^[012](?!.F..F).....FF'::text) THEN 'CT'::text
    WHEN ("Matrix"."Matrix" ~ '^0.1...1'::text) THEN 'CR'::text
    WHEN ("Matrix"."Matrix" ~ '^(?!0.1...1)[012](?!.F..F)(?!.....FF)'::text) THEN 'OV'::text
    ELSE NULL::text
   END AS "case"
    FROM st_relate(pitch.ground, pitch_3.ground) "Matrix"("Matrix"))
END AS value,
                                    true AS reached
                                  WHERE fault_4.reached
                                 LIMIT 1) relation_2
                          WHERE ((pitch.ground IS NOT NULL) AND (pitch_3.ground && pitch.ground) AND (pitch_3.ground IS NOT NULL) AND (pitch_3.id <> pitch.id) AND relation_2.reached)) fault_3) AS location,
            pitch.id AS key_1
           FROM pitch pitch
          WHERE (((NOT (st_isempty(pitch.ground) IS NOT FALSE)) AND (NOT
                CASE
                    WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
                    ELSE false
                END)) OR (EXISTS ( SELECT
                   FROM ( SELECT true AS reached
                          WHERE
                                CASE
                                    WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
                                    ELSE false
                                END
                         LIMIT 1) so_far_3,
                    pitch pitch_4
                  WHERE ((pitch.ground IS NOT NULL) AND (pitch_4.ground && pitch.ground) AND (pitch_4.ground IS NOT NULL) AND (pitch_4.id <> pitch.id) AND
                        CASE
                            WHEN (so_far_3.reached AND
                            CASE
                                WHEN (NOT (st_isempty(pitch_4.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch_4.ground)).valid
                                ELSE false
                            END) THEN st_relate(pitch.ground, pitch_4.ground, 'T********'::text)
                            ELSE false
                        END))))) violation;

CREATE VIEW invariant_rules."rule Apart" AS
 WITH uses_1 AS (
         SELECT pitch.id,
            NULL::integer AS int4,
            pitch.ground,
            NULL::geometry AS geometry
           FROM pitch
        )
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( WITH faulty_1 AS MATERIALIZED (
                 SELECT COALESCE(jsonb_object_agg((pitch.id)::text, true), '{}'::jsonb) AS keys
                   FROM pitch pitch
                  WHERE ((pitch.ground IS NOT NULL) AND (NOT
                        CASE
                            WHEN (NOT (st_isempty(pitch.ground) IS NOT FALSE)) THEN (st_isvaliddetail(pitch.ground)).valid
                            ELSE false
                        END))
                )
         SELECT jsonb_build_object('id', feature.key_1) AS key,
            format('Key (id)=(%s)'::text, feature.key_1) AS label,
            (((array_to_string(feature.details[1:5], '; '::text) || COALESCE(((' and '::text || NULLIF(GREATEST((cardinality(feature.details) - 5), 0), 0)) || ' more'::text), ''::text)) || '.'::text) COLLATE "default") AS detail,
            feature.location,
            feature.key_1
           FROM ( SELECT fault.key_1,
                    NULLIF(array_remove(array_agg(DISTINCT (((fault.words[1] || COALESCE(
                        CASE
                            WHEN (fault.words[2] IS NOT NULL) THEN (fault.words[2] ||
                            CASE
                                WHEN (NULLIF(COALESCE(NULLIF(st_area(fault.location), (0)::double precision), st_length(fault.location)), (0)::double precision) < ('1000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000'::numeric)::double precision) THEN ((''::text || (trim_scale(round((COALESCE(NULLIF(st_area(fault.location), (0)::double precision), st_length(fault.location)))::numeric, GREATEST((2 - (floor(log(COALESCE(NULLIF(st_area(fault.location), (0)::double precision), st_length(fault.location)))))::integer), 0))))::text) ||
                                CASE st_dimension(fault.location)
                                    WHEN 2 THEN (' m'::text || chr(178))
                                    ELSE ' m'::text
                                END)
                                ELSE NULL::text
                            END)
                            ELSE NULL::text
                        END, ''::text)) || fault.words[3]) COLLATE "C")), NULL::text), '{}'::text[]) AS details,
                    st_asewkt(st_setsrid(st_collectionhomogenize(st_collect(array_agg(st_setsrid(st_force2d(fault.location), 0)))), max(st_srid(fault.location)))) AS location
                   FROM ( SELECT pitch.id AS key_1,
                            ARRAY[format('%s is invalid: %s'::text, 'ground', (st_isvaliddetail(pitch.ground)).reason), NULL::text, ''::text] AS words,
                            COALESCE(st_setsrid((st_isvaliddetail(pitch.ground)).location, st_srid(pitch.ground)), st_envelope(pitch.ground)) AS location
                           FROM pitch pitch
                          WHERE ((NOT (st_isempty(pitch.ground) IS NOT FALSE)) AND ( SELECT (faulty_1.keys <> '{}'::jsonb)
                                   FROM faulty_1) AND (( SELECT faulty_1.keys
                                   FROM faulty_1) ? (pitch.id)::text))
                        UNION ALL
                         SELECT either.key_1,
                            either.words,
                            either.location
                           FROM pitch pitch,
                            pitch pitch_2,
                            LATERAL ( SELECT ( SELECT
  CASE
   WHEN (st_isempty(found.value) IS NOT FALSE) THEN NULL::geometry
   ELSE found.value
  END AS value
   FROM ( SELECT st_collectionextract(st_intersection(pitch.ground, pitch_2.ground)) AS value
   LIMIT 1) found) AS value,
                                    true AS reached
                                  WHERE
CASE
 WHEN (((NOT ( SELECT (faulty_1.keys <> '{}'::jsonb)
    FROM faulty_1)) OR (NOT (( SELECT faulty_1.keys
    FROM faulty_1) ? (pitch.id)::text))) AND ((NOT ( SELECT (faulty_1.keys <> '{}'::jsonb)
    FROM faulty_1)) OR (NOT (( SELECT faulty_1.keys
    FROM faulty_1) ? (pitch_2.id)::text)))) THEN st_relate(pitch.ground, pitch_2.ground, 'T********'::text)
 ELSE false
END
                                 LIMIT 1) fault_2,
                            LATERAL ( SELECT
CASE
 WHEN ((fault_2.value IS NOT NULL) AND (st_dimension(fault_2.value) = 2)) THEN
 CASE
  WHEN st_covers(pitch_2.ground, pitch.ground) THEN
  CASE
   WHEN st_covers(pitch.ground, pitch_2.ground) THEN 'EQ'::text
   ELSE 'IN'::text
  END
  ELSE
  CASE
   WHEN st_covers(pitch.ground, pitch_2.ground) THEN 'CT'::text
   ELSE 'OV'::text
  END
 END
 ELSE ( SELECT
   CASE
    WHEN ("Matrix"."Matrix" ~ '^FF.FF'::text) THEN 'DJ'::text
    WHEN ("Matrix"."Matrix" ~ '^F(?!F.FF)'::text) THEN 'TC'::text
    WHEN ("Matrix"."Matrix" ~ '^[012].F..FFF'::text) THEN 'EQ'::text
    WHEN ("Matrix"."Matrix" ~ '^[012].F..F(?!FF)'::text) THEN 'IN'::text
    WHEN ("Matrix"."Matrix" ~ '^[012](?!.F..F).....FF'::text) THEN 'CT'::text
    WHEN ("Matrix"."Matrix" ~ '^0.1...1'::text) THEN 'CR'::text
    WHEN ("Matrix"."Matrix" ~ '^(?!0.1...1)[012](?!.F..F)(?!.....FF)'::text) THEN 'OV'::text
    ELSE NULL::text
   END AS "case"
    FROM st_relate(pitch.ground, pitch_2.ground) "Matrix"("Matrix"))
END AS value,
                                    true AS reached
                                  WHERE fault_2.reached
                                 LIMIT 1) relation,
                            LATERAL ( SELECT pitch.id AS key_1,
                                    ARRAY[((('ground '::text || (string_to_array('is apart from|touches|lies inside|contains|equals|overlaps|crosses|intersects'::text, '|'::text))[array_position(string_to_array('DJ|TC|IN|CT|EQ|OV|CR|IT'::text, '|'::text), relation.value)]) || ' '::text) || (format('%s %s'::text, 'pitch', pitch_2.id) COLLATE "C")),
CASE
 WHEN (fault_2.value IS NULL) THEN NULL::text
 ELSE COALESCE((string_to_array(' by | along '::text, '|'::text))[array_position(string_to_array('OV|TC'::text, '|'::text), relation.value)], ' and overlaps it by '::text)
END, ((' ('::text || relation.value) || ')'::text)] AS words,
                                    COALESCE(fault_2.value, pitch.ground) AS location
                                UNION ALL
                                 SELECT pitch_2.id AS key_1,
                                    ARRAY[((('ground '::text || (string_to_array('is apart from|touches|lies inside|contains|equals|overlaps|crosses|intersects'::text, '|'::text))[array_position(string_to_array('DJ|TC|IN|CT|EQ|OV|CR|IT'::text, '|'::text), COALESCE((string_to_array('CT|IN'::text, '|'::text))[array_position(string_to_array('IN|CT'::text, '|'::text), relation.value)], relation.value))]) || ' '::text) || (format('%s %s'::text, 'pitch', pitch.id) COLLATE "C")),
CASE
 WHEN (fault_2.value IS NULL) THEN NULL::text
 ELSE COALESCE((string_to_array(' by | along '::text, '|'::text))[array_position(string_to_array('OV|TC'::text, '|'::text), COALESCE((string_to_array('CT|IN'::text, '|'::text))[array_position(string_to_array('IN|CT'::text, '|'::text), relation.value)], relation.value))], ' and overlaps it by '::text)
END, ((' ('::text || COALESCE((string_to_array('CT|IN'::text, '|'::text))[array_position(string_to_array('IN|CT'::text, '|'::text), relation.value)], relation.value)) || ')'::text)] AS words,
                                    COALESCE(fault_2.value, pitch_2.ground) AS location) either
                          WHERE ((pitch.id < pitch_2.id) AND (pitch.ground IS NOT NULL) AND ((NOT ( SELECT (faulty_1.keys <> '{}'::jsonb)
                                   FROM faulty_1)) OR (NOT (( SELECT faulty_1.keys
                                   FROM faulty_1) ? (pitch.id)::text))) AND (pitch_2.ground && pitch.ground) AND (pitch_2.ground IS NOT NULL) AND (pitch_2.id <> pitch.id) AND relation.reached)) fault
                  GROUP BY fault.key_1) feature) violation;
