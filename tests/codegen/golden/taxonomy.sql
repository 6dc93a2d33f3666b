CREATE CONSTRAINT TRIGGER invariant_d554e360_check AFTER INSERT OR UPDATE ON invariant_rules."events d554e360" DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION invariant_rules."check_events d554e360"()

CREATE OR REPLACE FUNCTION invariant_rules."capture d554e360 9f71b1 captain"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
AS $function$
-- specialization Leads: Captain isa Player
--
-- Records the changes to public.captain that these rules must check.
-- An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
-- invariant.last_* points to the transaction's latest event.
#variable_conflict use_column
DECLARE
  chunk_of_rows record;
  last_event text;
  is_many boolean;
  event_types text[];
  event_rules text[];
  new_keys text := coalesce(current_setting('invariant.new_d554e360_9f71b1', true), '');
  rows_that_matter bigint;
BEGIN
  IF TG_OP = 'INSERT' THEN
    -- One row is recorded as a row trigger would.
    SELECT t.id, EXISTS (SELECT FROM new_table OFFSET 1)
    INTO new.id, is_many FROM new_table AS t LIMIT 1;
    IF NOT is_many THEN
      -- List the kinds of change that can break a rule, and those rules.
      event_types := event_types || 'captain.insert'::text;
      event_rules := event_rules || ARRAY['Leads']::text[];
      IF event_types IS NULL AND length(new_keys) < 4000 THEN
        -- Nothing checks this row, but pending_events() must know that it is new.
        new_keys := set_config('invariant.new_d554e360_9f71b1', new_keys || '{"id":' || new.id::text
          || '}' || ',', true);
      ELSE
        event_types := event_types || 'captain.insert'::text;
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        VALUES (event_types,
          coalesce(event_rules, '{}'),
          format('[{"id":%s}]',
          new.id)::json)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END IF;
    ELSIF is_many THEN
      FOR chunk_of_rows IN SELECT ARRAY['captain.insert', 'many rows']::text[] AS types,
          ('[' || string_agg(numbered.new_item, ',') || ']')::json AS new_rows
        FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
          SELECT '{"id":' || new.id::text
              || '}' AS new_item
          FROM new_table AS new) AS item) AS numbered
        GROUP BY numbered.chunk
       LOOP
        -- Each batch of the rows that matter becomes one event.
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        VALUES (chunk_of_rows.types, ARRAY['Leads']::text[], chunk_of_rows.new_rows)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END LOOP;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.id IS DISTINCT FROM new.id THEN
      event_types := event_types || 'captain.update.id'::text;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['Leads']::text[],
        format('[{"id":%s,"xmin":%s}]',
        old.id,
        old.xmin)::json,
        format('[{"id":%s}]',
        new.id)::json)
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'DELETE' THEN
    PERFORM FROM old_table AS old LIMIT 2;
    IF FOUND THEN
      GET DIAGNOSTICS rows_that_matter = ROW_COUNT;
      IF rows_that_matter = 1 THEN
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
        SELECT ARRAY['captain.delete']::text[],
          ARRAY['Leads']::text[],
          format('[{"id":%s}]',
          old.id)::json
        FROM old_table AS old
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      ELSE
        FOR chunk_of_rows IN SELECT ARRAY['captain.delete', 'many rows']::text[] AS types,
            ('[' || string_agg(numbered.old_item, ',') || ']')::json AS old_rows
          FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
            SELECT '{"id":' || old.id::text
                || '}' AS old_item
            FROM old_table AS old) AS item) AS numbered
          GROUP BY numbered.chunk
         LOOP
          -- Each batch of the rows that matter becomes one event.
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
          VALUES (chunk_of_rows.types, ARRAY['Leads']::text[], chunk_of_rows.old_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
AS $function$
-- specialization Leads: Captain isa Player
--
-- Records the changes to public.player that these rules must check.
-- An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
-- invariant.last_* points to the transaction's latest event.
#variable_conflict use_column
DECLARE
  chunk_of_rows record;
  last_event text;
  is_many boolean;
  event_types text[];
  event_rules text[];
  new_keys text := coalesce(current_setting('invariant.new_d554e360_c1e2a0', true), '');
  rows_that_matter bigint;
BEGIN
  IF TG_OP = 'INSERT' THEN
    -- One row is recorded as a row trigger would.
    SELECT t.id, EXISTS (SELECT FROM new_table OFFSET 1)
    INTO new.id, is_many FROM new_table AS t LIMIT 1;
    IF NOT is_many THEN
      -- List the kinds of change that can break a rule, and those rules.
      event_types := event_types || 'player.insert'::text;
      event_rules := event_rules || ARRAY['Leads']::text[];
      IF event_types IS NULL AND length(new_keys) < 4000 THEN
        -- Nothing checks this row, but pending_events() must know that it is new.
        new_keys := set_config('invariant.new_d554e360_c1e2a0', new_keys || '{"id":' || new.id::text
          || '}' || ',', true);
      ELSE
        event_types := event_types || 'player.insert'::text;
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        VALUES (event_types,
          coalesce(event_rules, '{}'),
          format('[{"id":%s}]',
          new.id)::json)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END IF;
    ELSIF is_many THEN
      FOR chunk_of_rows IN SELECT ARRAY['player.insert', 'many rows']::text[] AS types,
          ('[' || string_agg(numbered.new_item, ',') || ']')::json AS new_rows
        FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
          SELECT '{"id":' || new.id::text
              || '}' AS new_item
          FROM new_table AS new) AS item) AS numbered
        GROUP BY numbered.chunk
       LOOP
        -- Each batch of the rows that matter becomes one event.
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        VALUES (chunk_of_rows.types, ARRAY['Leads']::text[], chunk_of_rows.new_rows)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END LOOP;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.id IS DISTINCT FROM new.id THEN
      event_types := event_types || 'player.update.id'::text;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['Leads']::text[],
        format('[{"id":%s,"xmin":%s}]',
        old.id,
        old.xmin)::json,
        format('[{"id":%s}]',
        new.id)::json)
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'DELETE' THEN
    PERFORM FROM old_table AS old LIMIT 2;
    IF FOUND THEN
      GET DIAGNOSTICS rows_that_matter = ROW_COUNT;
      IF rows_that_matter = 1 THEN
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
        SELECT ARRAY['player.delete']::text[],
          ARRAY['Leads']::text[],
          format('[{"id":%s}]',
          old.id)::json
        FROM old_table AS old
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      ELSE
        FOR chunk_of_rows IN SELECT ARRAY['player.delete', 'many rows']::text[] AS types,
            ('[' || string_agg(numbered.old_item, ',') || ']')::json AS old_rows
          FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
            SELECT '{"id":' || old.id::text
                || '}' AS old_item
            FROM old_table AS old) AS item) AS numbered
          GROUP BY numbered.chunk
         LOOP
          -- Each batch of the rows that matter becomes one event.
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
          VALUES (chunk_of_rows.types, ARRAY['Leads']::text[], chunk_of_rows.old_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'TRUNCATE' THEN
    INSERT INTO invariant_rules."events d554e360" AS e (types, rules)
    VALUES (ARRAY['player.truncate']::text[], ARRAY['Leads']::text[])
    RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
  END IF;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."check Leads"(types text[], attempt integer, events tid[])
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- specialization Leads: Captain isa Player
--
-- Checks a transaction's events, and returns a violation or null.
-- `types` names the kinds of change that the transaction made. `attempt` counts how often
-- the check has been put off until after the user's deferred triggers.
#variable_conflict use_variable
DECLARE
  whole boolean := false;
  key_1_checked_1 integer[] := '{}';
  epochs bigint[] := invariant.lock_epochs('invariant_rules."locks d554e360"'::regclass);
  this_epoch bigint;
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
  whole := types && ARRAY['player.truncate', 'recheck Leads'];
  -- Lock the whole rule, in shared mode if that will do.
  -- This lock has 256 rows. A writer that can share it takes one, and any other takes all.
  FOREACH this_epoch IN ARRAY epochs LOOP
    IF NOT (whole) THEN
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, (58549681024991232::bigint & -256) + (txid_current() & 255), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    ELSE
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      SELECT this_epoch, (58549681024991232::bigint & -256) + stripe.n, pg_current_xact_id() FROM generate_series(0, 255) AS stripe(n)
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END IF;
  END LOOP;
  IF NOT whole THEN
    -- Gather the join keys of the changed rows.
    IF types && ARRAY['captain.insert', 'captain.update.id'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT t.id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']
          AND t.id IS DISTINCT FROM NULL);
    END IF;
    IF types && ARRAY['player.delete', 'player.update.id'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT t.id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.old_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']
          AND t.id IS DISTINCT FROM NULL);
    END IF;
    -- Lock the values of captain (id).
    IF cardinality(key_1_checked_1) > 0 THEN
      PERFORM invariant_rules."take_locks d554e360"(epochs, ARRAY(
        SELECT DISTINCT wanted.key FROM (
          SELECT hashint8extended(held.v0, 6643847799504896) FROM unnest(key_1_checked_1) AS held(v0)) AS wanted(key)
        WHERE wanted.key IS NOT NULL ORDER BY 1));
    END IF;
  END IF;
  -- Check the context rows.
  IF whole THEN
    PERFORM invariant.count_one('invariant_rules."full_checks Leads"');
    PERFORM invariant.plan_for_many();
    FOR violator IN SELECT v.label, v.detail FROM (
        WITH violations AS MATERIALIZED (
          SELECT v.label, v.detail FROM invariant_rules."rule Leads" AS v)
        SELECT * FROM violations LIMIT 10) AS v LIMIT 1 LOOP
      -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
      IF current_setting('transaction_isolation') <> 'read committed' THEN
        PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.captain'::regclass, 'public.player'::regclass]);
        -- This row of epoch -1 is written whenever the rule changes.
        INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 48351324186476544, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      END IF;
      violation := invariant.describe(
        'Leads',
        'public.captain'::regclass,
        CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[]) THEN violator.label END,
        CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[])
          AND invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[]) THEN violator.detail END);
      IF invariant.may_postpone(attempt) THEN
        RETURN violation;
      END IF;
      PERFORM invariant.count_one('invariant_rules."refusals Leads"');
      RETURN violation;
    END LOOP;
    PERFORM invariant.plan_for_few();
  ELSIF cardinality(key_1_checked_1) > 0 THEN
    IF cardinality(key_1_checked_1) > 50 THEN
      PERFORM invariant.plan_for_many();
    END IF;
    IF cardinality(key_1_checked_1) > 50 AND invariant.scan_is_cheaper('invariant_rules."rule Leads"'::regclass, 'invariant_rules."rows Leads"'::regclass, 'public.captain'::regclass, cardinality(key_1_checked_1)) THEN
      violated := EXISTS (WITH violations AS MATERIALIZED (
          SELECT FROM invariant_rules."rule Leads" AS v
          WHERE v.key_1 = ANY (key_1_checked_1))
        SELECT * FROM violations LIMIT 1);
    ELSIF cardinality(key_1_checked_1) > 50 THEN
      violated := EXISTS (SELECT FROM invariant_rules."rows Leads" AS v
      WHERE v.key_1 = ANY (key_1_checked_1));
    ELSE
      violated := EXISTS (SELECT FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0),
        LATERAL (SELECT * FROM invariant_rules."rows Leads" AS v
      WHERE v.key_1 = held.v0 OFFSET 0) AS v);
    END IF;
    IF violated THEN
      FOR violator IN SELECT v.label, v.detail FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0),
          LATERAL (SELECT * FROM invariant_rules."rows Leads" AS v
        WHERE v.key_1 = held.v0 OFFSET 0) AS v LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.captain'::regclass, 'public.player'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 48351324186476544, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'Leads',
          'public.captain'::regclass,
          CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[])
            AND invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals Leads"');
        RETURN violation;
      END LOOP;
    END IF;
    IF cardinality(key_1_checked_1) > 50 THEN
      PERFORM invariant.plan_for_few();
    END IF;
  END IF;
  -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.captain'::regclass, 'public.player'::regclass]);
    -- This row of epoch -1 is written whenever the rule changes.
    INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 48351324186476544, pg_current_xact_id()) ON CONFLICT DO NOTHING;
    -- A row that was deleted since the snapshot must not hide a new one with its key.
    IF types && ARRAY['captain.insert', 'captain.update.id'] THEN
      IF invariant.has_unique_key('public.captain'::regclass, ARRAY['id']::text[]) THEN
        PERFORM invariant.refuse_stale_row() FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']
          AND EXISTS (SELECT FROM public.captain AS kept WHERE kept.id = t.id OFFSET 1) LIMIT 1;
      END IF;
    END IF;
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
  IF NEW.ctid::text = current_setting('invariant.last_d554e360', true) AND NOT NEW.types && ARRAY['captain.insert',
    'captain.update.id',
    'many rows',
    'player.delete',
    'player.update.id',
    'recheck']
    AND coalesce(current_setting('invariant.open_d554e360', true), '') = '' AND NEW.xmax = '0' THEN
    -- The transaction has changed one row since the last check.
    IF 'Leads' = ANY (NEW.rules) AND violation IS NULL THEN
      violation := invariant_rules."check_row Leads"(NEW.types, NEW.attempt, NEW.ctid, NEW.new_rows, NEW.old_rows);
      IF violation.rule IS NOT NULL THEN
        violation := coalesce(invariant_rules."explain_rejection Leads"(ARRAY[NEW.ctid]), violation);
      END IF;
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
    IF types && ARRAY['captain.insert', 'captain.update.id', 'player.delete', 'player.update.id'] THEN
      PERFORM invariant_rules."repair d554e360"(first_event, false);
      events := invariant_rules."list_events d554e360"(first_event);
      SELECT array_agg(DISTINCT listed.name) FILTER (WHERE listed.is_type),
        array_agg(DISTINCT listed.name) FILTER (WHERE NOT listed.is_type), max(e.attempt)
      INTO types, rules, attempt
      FROM (SELECT DISTINCT e.types, e.rules, e.attempt FROM invariant_rules."events d554e360" AS e
        WHERE e.ctid = ANY (events)) AS e, LATERAL (
        SELECT true, unnest(e.types) UNION ALL SELECT false, unnest(e.rules)) AS listed(is_type, name);
    END IF;
    IF 'Leads' = ANY (rules) AND violation IS NULL THEN
      violation := invariant_rules."check Leads"(types, attempt, events);
      IF violation.rule IS NOT NULL THEN
        violation := coalesce(invariant_rules."explain_rejection Leads"(events), violation);
      END IF;
    END IF;
  END IF;
  IF violation IS NULL THEN
    DELETE FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events);
    last_event := set_config('invariant.last_d554e360', coalesce(NEW.previous, ''), true);
    IF current_setting('invariant.waiting_d554e360', true) = 'on' AND current_setting('invariant.open_d554e360', true) = '' THEN
      PERFORM set_config('invariant.waiting_d554e360', '', true);
      SET CONSTRAINTS invariant_rules.invariant_d554e360_check IMMEDIATE;
    END IF;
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

CREATE OR REPLACE FUNCTION invariant_rules."check_row Leads"(types text[], attempt integer, event tid, new_rows json, old_rows json)
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- specialization Leads: Captain isa Player
--
-- Checks the one row that a transaction changed, and returns a violation or null.
-- `types` names the kinds of change that the transaction made. `attempt` counts how often
-- the check has been put off until after the user's deferred triggers.
#variable_conflict use_variable
DECLARE
  key_1_1 integer;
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
  IF 'player.insert' = ANY (types) THEN
    NULL;
  ELSIF types && ARRAY['captain.insert', 'captain.update.id'] THEN
    -- Lock the whole rule, in shared mode if that will do.
    -- This lock has 256 rows. A writer that can share it takes one, and any other takes all.
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, (58549681024991232::bigint & -256) + (txid_current() & 255), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Gather the join keys of the changed rows.
    key_1_1 := (new_rows #>> ARRAY['0', 'id']::text[])::integer;
    -- Lock the values of captain (id).
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, coalesce(hashint8extended(key_1_1, 6643847799504896), 0), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Check the context row.
    PERFORM FROM invariant_rules."rows Leads" AS v
    WHERE v.key_1 = key_1_1;
    in_doubt := FOUND;
  ELSIF types && ARRAY['player.delete', 'player.update.id'] THEN
    -- Gather the join keys of the changed rows.
    key_1_1 := (old_rows #>> ARRAY['0', 'id']::text[])::integer;
    -- Lock the values of captain (id).
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, coalesce(hashint8extended(key_1_1, 6643847799504896), 0), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Check the context row.
    PERFORM FROM invariant_rules."rows Leads" AS v
    WHERE v.key_1 = key_1_1;
    in_doubt := FOUND;
  ELSIF 'captain.delete' = ANY (types) THEN
    -- Lock the whole rule, in shared mode if that will do.
    -- This lock has 256 rows. A writer that can share it takes one, and any other takes all.
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, (58549681024991232::bigint & -256) + (txid_current() & 255), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
  ELSE
    RETURN invariant_rules."check Leads"(types, attempt, ARRAY[event]);
  END IF;
  -- Most writes are in no doubt and run at READ COMMITTED, and end here.
  IF in_doubt OR current_setting('transaction_isolation') <> 'read committed' THEN
    IF in_doubt THEN
      FOR violator IN SELECT v.label, v.detail FROM invariant_rules."rows Leads" AS v
        WHERE v.key_1 = key_1_1 LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.captain'::regclass, 'public.player'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 48351324186476544, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'Leads',
          'public.captain'::regclass,
          CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[])
            AND invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals Leads"');
        RETURN violation;
      END LOOP;
    END IF;
    -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.captain'::regclass, 'public.player'::regclass]);
      -- This row of epoch -1 is written whenever the rule changes.
      INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 48351324186476544, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      -- A row that was deleted since the snapshot must not hide a new one with its key.
      IF types && ARRAY['captain.insert', 'captain.update.id'] THEN
        IF invariant.has_unique_key('public.captain'::regclass, ARRAY['id']::text[]) THEN
          PERFORM invariant.refuse_stale_row() WHERE EXISTS (SELECT FROM public.captain AS kept WHERE kept.id = (new_rows #>> ARRAY['0', 'id']::text[])::integer OFFSET 1) LIMIT 1;
        END IF;
      END IF;
    END IF;
  END IF;
  RETURN no_violation;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."explain_rejection Leads"(events tid[])
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- specialization Leads: Captain isa Player
--
-- Names the policy behind a violation, if one is.
#variable_conflict use_variable
DECLARE
  rejected record;
BEGIN
  FOR rejected IN SELECT format('Key (id)=(%s)', entity.v0) AS label
  FROM (
    (SELECT t.id FROM invariant_rules."events d554e360" AS e,
        json_to_recordset(e.new_rows) AS t(id integer)
      WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']
      EXCEPT ALL
      SELECT t.id FROM invariant_rules."events d554e360" AS e,
        json_to_recordset(e.old_rows) AS t(id integer)
      WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.delete', 'captain.update.id']
        AND EXISTS (SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']))) AS entity(v0)
  WHERE NOT EXISTS (SELECT FROM public.player AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0)
    AND EXISTS (SELECT FROM public.captain AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0) LIMIT 1 LOOP
    RETURN invariant.describe('Leads', 'public.captain'::regclass, CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[]) THEN rejected.label END, 'after the insert into captain it is not in player, and policy insert-when-subtype-insertion cannot insert it into player without undoing the transaction''s own change, or a trigger or another transaction prevented the repair.');
  END LOOP;
  FOR rejected IN SELECT format('Key (id)=(%s)', entity.v0) AS label
  FROM (
    (SELECT t.id FROM invariant_rules."events d554e360" AS e,
        json_to_recordset(e.old_rows) AS t(id integer)
      WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']
      EXCEPT ALL
      SELECT t.id FROM invariant_rules."events d554e360" AS e,
        json_to_recordset(e.new_rows) AS t(id integer)
      WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.insert', 'player.update.id']
        AND EXISTS (SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']))) AS entity(v0)
  WHERE NOT EXISTS (SELECT FROM public.player AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0)
    AND EXISTS (SELECT FROM public.captain AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0) LIMIT 1 LOOP
    RETURN invariant.describe('Leads', 'public.captain'::regclass, CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[]) THEN rejected.label END, 'after the delete from player it is in captain, and policy delete-when-supertype-deletion cannot delete it from captain without undoing the transaction''s own change, or a trigger or another transaction prevented the repair.');
  END LOOP;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."pending d554e360 9f71b1 captain"()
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
-- The net effect of this transaction's unchecked events on public.captain.
#variable_conflict use_column
BEGIN
  RETURN QUERY 
    WITH change AS (
      SELECT listed.place, kind.*, t.ctid AS before, now.image AS now,
        CASE WHEN kind.operation <> 'TRUNCATE' THEN jsonb_build_object('id', t.id) END AS key
      FROM unnest(invariant_rules."list_events d554e360"(NULL)) WITH ORDINALITY AS listed(event, place)
      JOIN invariant_rules."events d554e360" AS e ON e.ctid = listed.event
      JOIN (VALUES
      ('captain.delete', 'DeleteET(captain)', 'DELETE', 'old', '', false),
      ('captain.insert', 'InsertET(captain)', 'INSERT', 'new', '', false),
      ('captain.insert', NULL, 'INSERT', 'new', '', false),
      ('captain.update.id', 'DeleteET(captain)', 'UPDATE', 'old', 'id', false),
      ('captain.update.id', 'InsertET(captain)', 'UPDATE', 'new', 'id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"id":' || kept.id::text
    || '}')::jsonb FROM public.captain AS kept WHERE kept.id = t.id OFFSET 0) AS kept LIMIT 1) AS now(image) ON true
    ), history AS (
      SELECT *, bool_or(operation = 'INSERT') OVER row_history AS inserted,
        first_value(operation) OVER row_history = 'INSERT' OR key IN (SELECT jsonb_build_object('id', t.id) FROM json_to_recordset(('[' || rtrim(current_setting('invariant.new_d554e360_9f71b1', true), ',') || ']')::json) AS t(id integer)) AS is_new,
        first_value(before) OVER row_history AS first_seen
      FROM change
      WINDOW row_history AS (PARTITION BY key ORDER BY place RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING))
    SELECT min(place), event, CASE WHEN invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[]) THEN key END FROM history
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

CREATE OR REPLACE FUNCTION invariant_rules."pending d554e360 c1e2a0 player"()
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
-- The net effect of this transaction's unchecked events on public.player.
#variable_conflict use_column
BEGIN
  RETURN QUERY 
    WITH change AS (
      SELECT listed.place, kind.*, t.ctid AS before, now.image AS now,
        CASE WHEN kind.operation <> 'TRUNCATE' THEN jsonb_build_object('id', t.id) END AS key
      FROM unnest(invariant_rules."list_events d554e360"(NULL)) WITH ORDINALITY AS listed(event, place)
      JOIN invariant_rules."events d554e360" AS e ON e.ctid = listed.event
      JOIN (VALUES
      ('player.delete', 'DeleteET(player)', 'DELETE', 'old', '', false),
      ('player.insert', 'InsertET(player)', 'INSERT', 'new', '', false),
      ('player.insert', NULL, 'INSERT', 'new', '', false),
      ('player.truncate', 'DeleteET(player)', 'TRUNCATE', 'old', '', false),
      ('player.update.id', 'DeleteET(player)', 'UPDATE', 'old', 'id', false),
      ('player.update.id', 'InsertET(player)', 'UPDATE', 'new', 'id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"id":' || kept.id::text
    || '}')::jsonb FROM public.player AS kept WHERE kept.id = t.id OFFSET 0) AS kept LIMIT 1) AS now(image) ON true
    ), history AS (
      SELECT *, bool_or(operation = 'INSERT') OVER row_history AS inserted,
        first_value(operation) OVER row_history = 'INSERT' OR key IN (SELECT jsonb_build_object('id', t.id) FROM json_to_recordset(('[' || rtrim(current_setting('invariant.new_d554e360_c1e2a0', true), ',') || ']')::json) AS t(id integer)) AS is_new,
        first_value(before) OVER row_history AS first_seen
      FROM change
      WINDOW row_history AS (PARTITION BY key ORDER BY place RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING))
    SELECT min(place), event, CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[]) THEN key END FROM history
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

CREATE OR REPLACE FUNCTION invariant_rules."queue_repairs d554e360"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
AS $function$
-- Queues an event ahead of the statement's foreign key checks, so that repairs run first.
#variable_conflict use_variable
DECLARE
  last_event text;
BEGIN
  PERFORM invariant.defer_keys_to_supertypes(TG_RELID);
  INSERT INTO invariant_rules."events d554e360" AS e (types, rules) VALUES ('{begin}', '{}')
  RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."repair d554e360"(first_event tid, listing boolean)
 RETURNS TABLE(event text, key jsonb)
 LANGUAGE plpgsql
AS $function$
-- specialization Leads: Captain isa Player
--
-- Runs the first repair that is due, again and again, until none is.
#variable_conflict use_variable
DECLARE
  due boolean[] := array_fill(false, ARRAY[2]);
  statements text := coalesce(current_setting('invariant.open_d554e360', true), '');
  seen integer := 0;
  events tid[];
  new_types text[];
BEGIN
  -- The repairs count as a statement under way, so that no check runs between them.
  PERFORM set_config('invariant.open_d554e360', ' repairs' || statements, true);
  FOR turn IN 1..100000 LOOP
    events := invariant_rules."list_events d554e360"(first_event);
    new_types := ARRAY(
      SELECT DISTINCT unnest(e.types) FROM invariant_rules."events d554e360" AS e
      WHERE e.ctid = ANY (events[seen + 1:]));
    seen := cardinality(events);
    IF new_types <> '{}' THEN
      due[1] := due[1] OR new_types && ARRAY['captain.insert', 'captain.update.id'];
      due[2] := due[2] OR new_types && ARRAY['player.delete', 'player.update.id'];
    END IF;
    IF due[1] THEN
      due[1] := false;
      RETURN QUERY SELECT * FROM invariant_rules."repair_step Leads"(events, 0, listing);
      CONTINUE;
    END IF;
    IF due[2] THEN
      due[2] := false;
      RETURN QUERY SELECT * FROM invariant_rules."repair_step Leads"(events, 1, listing);
      CONTINUE;
    END IF;
    PERFORM set_config('invariant.open_d554e360', statements, true);
    RETURN;
  END LOOP;
  RAISE statement_too_complex USING MESSAGE = 'repairs and triggers keep undoing each other';
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."repair_now d554e360"()
 RETURNS TABLE(event text, key jsonb)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
 SET enable_seqscan TO 'off'
 SET plan_cache_mode TO 'force_generic_plan'
 SET jit TO 'off'
AS $function$
-- Runs the repairs that commit would run, and lists them.
#variable_conflict use_variable
BEGIN
  RETURN QUERY SELECT * FROM invariant_rules."repair d554e360"(NULL, true);
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."repair_step Leads"(events tid[], step integer, listing boolean)
 RETURNS TABLE(event text, key jsonb)
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
AS $function$
-- specialization Leads: Captain isa Player
--
-- Runs one of the rule's repairs on the net effect of these events.
#variable_conflict use_variable
DECLARE
  keys_0_1 integer[] := '{}';
  keys_1_1 integer[] := '{}';
BEGIN
  IF step = 0 THEN
    -- Insert(player).
    SELECT array_agg(entity.v0)
    INTO keys_0_1
    FROM (
      (SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']
        EXCEPT ALL
        SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.old_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.delete', 'captain.update.id']
          AND EXISTS (SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']))
      EXCEPT
      (SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.old_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']
        EXCEPT ALL
        SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.insert', 'player.update.id']
          AND EXISTS (SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']))) AS entity(v0)
    WHERE NOT EXISTS (SELECT FROM public.player AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0)
      AND EXISTS (SELECT FROM public.captain AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0);
    IF keys_0_1 IS NOT NULL THEN
      BEGIN
        -- The user's own triggers expect the path that the rule was written under.
        PERFORM set_config('search_path', 'pg_catalog, public, pg_temp', true);
        INSERT INTO public.player AS t (id) OVERRIDING SYSTEM VALUE SELECT held.v0 FROM ROWS FROM (pg_catalog.unnest(keys_0_1)) AS held(v0)
        ON CONFLICT ((t.id)) DO NOTHING;
        PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
      EXCEPTION WHEN OTHERS THEN
        -- The detail of a failed constraint shows the whole row, as the rule's owner may see it.
        IF SQLSTATE LIKE '23%' AND NOT invariant.caller_may_read('public.player'::regclass, NULL) THEN
          RAISE USING ERRCODE = SQLSTATE, MESSAGE = SQLERRM;
        END IF;
        RAISE;
      END;
      IF listing THEN
        RETURN QUERY SELECT 'Insert(player)'::text,
          CASE WHEN (SELECT invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[])
          AND invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[])) THEN jsonb_build_object('id', held.v0) END
        FROM ROWS FROM (pg_catalog.unnest(keys_0_1)) AS held(v0);
      END IF;
    END IF;
  END IF;
  IF step = 1 THEN
    -- Delete(captain).
    SELECT array_agg(entity.v0)
    INTO keys_1_1
    FROM (
      (SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.old_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']
        EXCEPT ALL
        SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.insert', 'player.update.id']
          AND EXISTS (SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.id']))
      EXCEPT
      (SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']
        EXCEPT ALL
        SELECT t.id FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.old_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.delete', 'captain.update.id']
          AND EXISTS (SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['captain.insert', 'captain.update.id']))) AS entity(v0)
    WHERE NOT EXISTS (SELECT FROM public.player AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0)
      AND EXISTS (SELECT FROM public.captain AS t WHERE t.id OPERATOR(pg_catalog.=) entity.v0 OFFSET 0);
    IF keys_1_1 IS NOT NULL THEN
      BEGIN
        -- The user's own triggers expect the path that the rule was written under.
        PERFORM set_config('search_path', 'pg_catalog, public, pg_temp', true);
        DELETE FROM public.captain AS t USING ROWS FROM (pg_catalog.unnest(keys_1_1)) AS held(v0) WHERE t.id OPERATOR(pg_catalog.=) held.v0;
        PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
      EXCEPTION WHEN OTHERS THEN
        -- The detail of a failed constraint shows the whole row, as the rule's owner may see it.
        IF SQLSTATE LIKE '23%' AND NOT invariant.caller_may_read('public.captain'::regclass, NULL) THEN
          RAISE USING ERRCODE = SQLSTATE, MESSAGE = SQLERRM;
        END IF;
        RAISE;
      END;
      IF listing THEN
        RETURN QUERY SELECT 'Delete(captain)'::text,
          CASE WHEN (SELECT invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[])
          AND invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[])) THEN jsonb_build_object('id', held.v0) END
        FROM ROWS FROM (pg_catalog.unnest(keys_1_1)) AS held(v0);
      END IF;
    END IF;
  END IF;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations Leads"(at_most bigint, of_part integer)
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
AS $function$
-- specialization Leads: Captain isa Player
--
-- Lists the violations, for the rule's owner.
#variable_conflict use_variable
BEGIN
  RETURN QUERY EXECUTE $sql$WITH violations AS MATERIALIZED (
    SELECT v.key, v.label, v.detail, v.location FROM invariant_rules."rule Leads" AS v
    WHERE v.part = $2)
  SELECT * FROM violations LIMIT $1$sql$
  USING at_most, of_part;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations_if_allowed Leads"(at_most bigint, of_part integer)
 RETURNS TABLE(key jsonb, label text, detail text, location text)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
AS $function$
-- specialization Leads: Captain isa Player
--
-- Lists the violations, for any role that may read all that the rule reads.
#variable_conflict use_variable
BEGIN
  IF NOT (invariant.caller_may_read('public.captain'::regclass, ARRAY['id']::text[])
    AND invariant.caller_may_read('public.player'::regclass, ARRAY['id']::text[])) THEN
    PERFORM invariant.refuse_check('Leads');
  END IF;
  RETURN QUERY SELECT * FROM invariant_rules."violations Leads"(at_most, of_part);
END
$function$

CREATE TRIGGER invariant_d554e360_9f71b1_deletes AFTER DELETE ON public.captain REFERENCING OLD TABLE AS old_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 9f71b1 captain"('9cc9a32306')

CREATE TRIGGER invariant_d554e360_9f71b1_inserts AFTER INSERT ON public.captain REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 9f71b1 captain"('7d9472b078')

CREATE TRIGGER invariant_d554e360_9f71b1_repairs BEFORE INSERT OR DELETE OR UPDATE ON public.captain FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."queue_repairs d554e360"('ca99bbd4db')

CREATE TRIGGER invariant_d554e360_9f71b1_truncate AFTER TRUNCATE ON public.captain FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 9f71b1 captain"('2571d23b17')

CREATE TRIGGER invariant_d554e360_9f71b1_update AFTER UPDATE OF id ON public.captain FOR EACH ROW WHEN ((old.id IS DISTINCT FROM new.id)) EXECUTE FUNCTION invariant_rules."capture d554e360 9f71b1 captain"('a44b0daff8')

CREATE TRIGGER invariant_d554e360_c1e2a0_deletes AFTER DELETE ON public.player REFERENCING OLD TABLE AS old_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('038529c48f')

CREATE TRIGGER invariant_d554e360_c1e2a0_inserts AFTER INSERT ON public.player REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('f3180d63cc')

CREATE TRIGGER invariant_d554e360_c1e2a0_repairs BEFORE INSERT OR DELETE OR UPDATE ON public.player FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."queue_repairs d554e360"('ca99bbd4db')

CREATE TRIGGER invariant_d554e360_c1e2a0_truncate AFTER TRUNCATE ON public.player FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('f73eede184')

CREATE TRIGGER invariant_d554e360_c1e2a0_update AFTER UPDATE OF id ON public.player FOR EACH ROW WHEN ((old.id IS DISTINCT FROM new.id)) EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('020e288f84')

CREATE VIEW invariant_rules."rows Leads" AS
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( SELECT jsonb_build_object('id', entity.id) AS key,
            format('Key (id)=(%s)'::text, entity.id) AS label,
            'it is in captain but not in player.'::text AS detail,
            NULL::text AS location,
            entity.id AS key_1
           FROM captain entity
          WHERE (NOT (EXISTS ( SELECT
                   FROM player supertype
                  WHERE (supertype.id = entity.id))))) violation;

CREATE VIEW invariant_rules."rule Leads" AS
 WITH uses_1 AS (
         SELECT captain.id,
            NULL::integer AS int4
           FROM captain
        ), uses_2 AS (
         SELECT player.id,
            NULL::integer AS int4
           FROM player
        )
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( SELECT jsonb_build_object('id', entity.id) AS key,
            format('Key (id)=(%s)'::text, entity.id) AS label,
            'it is in captain but not in player.'::text AS detail,
            NULL::text AS location,
            entity.id AS key_1
           FROM captain entity
          WHERE (NOT (EXISTS ( SELECT
                   FROM player supertype
                  WHERE (supertype.id = entity.id))))) violation;
