CREATE CONSTRAINT TRIGGER invariant_d554e360_check AFTER INSERT OR UPDATE ON invariant_rules."events d554e360" DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION invariant_rules."check_events d554e360"()

CREATE OR REPLACE FUNCTION invariant_rules."capture d554e360 11ae7d sponsor"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
AS $function$
-- participation Backed: Team inclusion (sponsors, players)
--
-- Records the changes to public.sponsor that these rules must check.
-- An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
-- invariant.last_* points to the transaction's latest event.
#variable_conflict use_column
DECLARE
  chunk_of_rows record;
  last_event text;
  rows_that_matter bigint;
  event_types text[];
BEGIN
  IF TG_OP = 'INSERT' THEN
    PERFORM FROM new_table AS new LIMIT 2;
    IF FOUND THEN
      GET DIAGNOSTICS rows_that_matter = ROW_COUNT;
      IF rows_that_matter = 1 THEN
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        SELECT ARRAY['sponsor.insert']::text[],
          ARRAY['Backed']::text[],
          format('[{"id":%s,"team_id":%s}]',
          new.id,
          coalesce(new.team_id::text, 'null'))::json
        FROM new_table AS new
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      ELSE
        FOR chunk_of_rows IN SELECT ARRAY['sponsor.insert', 'many rows']::text[] AS types,
            ('[' || string_agg(numbered.new_item, ',') || ']')::json AS new_rows
          FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
            SELECT '{"id":' || new.id::text
                || ',"team_id":' || coalesce(new.team_id::text, 'null')
                || '}' AS new_item
            FROM new_table AS new) AS item) AS numbered
          GROUP BY numbered.chunk
         LOOP
          -- Each batch of the rows that matter becomes one event.
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
          VALUES (chunk_of_rows.types, ARRAY['Backed']::text[], chunk_of_rows.new_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.id IS DISTINCT FROM new.id THEN
      event_types := event_types || 'sponsor.update.id'::text;
    END IF;
    IF old.team_id IS DISTINCT FROM new.team_id THEN
      event_types := event_types || 'sponsor.update.team_id'::text;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['Backed']::text[],
        format('[{"id":%s,"team_id":%s,"xmin":%s}]',
        old.id,
        coalesce(old.team_id::text, 'null'),
        old.xmin)::json,
        format('[{"id":%s,"team_id":%s}]',
        new.id,
        coalesce(new.team_id::text, 'null'))::json)
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
    END IF;
    RETURN old;
  END IF;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."capture d554e360 7feb83 team"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
AS $function$
-- participation Backed: Team inclusion (sponsors, players)
--
-- Records the changes to public.team that these rules must check.
-- An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
-- invariant.last_* points to the transaction's latest event.
#variable_conflict use_column
DECLARE
  chunk_of_rows record;
  last_event text;
  rows_that_matter bigint;
  event_types text[];
BEGIN
  IF TG_OP = 'INSERT' THEN
    PERFORM FROM new_table AS new LIMIT 2;
    IF FOUND THEN
      GET DIAGNOSTICS rows_that_matter = ROW_COUNT;
      IF rows_that_matter = 1 THEN
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        SELECT ARRAY['team.insert']::text[],
          ARRAY['Backed']::text[],
          format('[{"id":%s}]',
          new.id)::json
        FROM new_table AS new
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      ELSE
        FOR chunk_of_rows IN SELECT ARRAY['team.insert', 'many rows']::text[] AS types,
            ('[' || string_agg(numbered.new_item, ',') || ']')::json AS new_rows
          FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
            SELECT '{"id":' || new.id::text
                || '}' AS new_item
            FROM new_table AS new) AS item) AS numbered
          GROUP BY numbered.chunk
         LOOP
          -- Each batch of the rows that matter becomes one event.
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
          VALUES (chunk_of_rows.types, ARRAY['Backed']::text[], chunk_of_rows.new_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.id IS DISTINCT FROM new.id THEN
      event_types := event_types || 'team.update.id'::text;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['Backed']::text[],
        format('[{"id":%s,"xmin":%s}]',
        old.id,
        old.xmin)::json,
        format('[{"id":%s}]',
        new.id)::json)
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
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
-- participation Backed: Team inclusion (sponsors, players)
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
    SELECT t.id, t.team_id, EXISTS (SELECT FROM new_table OFFSET 1)
    INTO new.id, new.team_id, is_many FROM new_table AS t LIMIT 1;
    IF NOT is_many THEN
      -- List the kinds of change that can break a rule, and those rules.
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
        VALUES (chunk_of_rows.types, ARRAY[]::text[], chunk_of_rows.new_rows)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END LOOP;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.team_id IS DISTINCT FROM new.team_id THEN
      event_types := event_types || 'player.update.team_id'::text;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['Backed']::text[],
        format('[{"id":%s,"team_id":%s,"xmin":%s}]',
        old.id,
        coalesce(old.team_id::text, 'null'),
        old.xmin)::json,
        format('[{"id":%s,"team_id":%s}]',
        new.id,
        coalesce(new.team_id::text, 'null'))::json)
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
          ARRAY['Backed']::text[],
          format('[{"id":%s,"team_id":%s}]',
          old.id,
          coalesce(old.team_id::text, 'null'))::json
        FROM old_table AS old
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      ELSE
        FOR chunk_of_rows IN SELECT ARRAY['player.delete', 'many rows']::text[] AS types,
            ('[' || string_agg(numbered.old_item, ',') || ']')::json AS old_rows
          FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
            SELECT '{"id":' || old.id::text
                || ',"team_id":' || coalesce(old.team_id::text, 'null')
                || '}' AS old_item
            FROM old_table AS old) AS item) AS numbered
          GROUP BY numbered.chunk
         LOOP
          -- Each batch of the rows that matter becomes one event.
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
          VALUES (chunk_of_rows.types, ARRAY['Backed']::text[], chunk_of_rows.old_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'TRUNCATE' THEN
    INSERT INTO invariant_rules."events d554e360" AS e (types, rules)
    VALUES (ARRAY['player.truncate']::text[], ARRAY['Backed']::text[])
    RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
  END IF;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."check Backed"(types text[], attempt integer, events tid[])
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- participation Backed: Team inclusion (sponsors, players)
--
-- Checks a transaction's events, and returns a violation or null.
-- `types` names the kinds of change that the transaction made. `attempt` counts how often
-- the check has been put off until after the user's deferred triggers.
#variable_conflict use_variable
DECLARE
  whole boolean := false;
  key_1_checked_1 integer[] := '{}';
  key_1_followed_shared_1 integer[] := '{}';
  epochs bigint[] := invariant.lock_epochs('invariant_rules."locks d554e360"'::regclass);
  changed_0_1_1 integer[] := '{}';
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
  whole := types && ARRAY['player.truncate', 'recheck Backed'];
  -- Lock the whole rule, in shared mode if that will do.
  -- This lock has 256 rows. A writer that can share it takes one, and any other takes all.
  FOREACH this_epoch IN ARRAY epochs LOOP
    IF NOT (whole) THEN
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, (29526017790836736::bigint & -256) + (txid_current() & 255), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    ELSE
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      SELECT this_epoch, (29526017790836736::bigint & -256) + stripe.n, pg_current_xact_id() FROM generate_series(0, 255) AS stripe(n)
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END IF;
  END LOOP;
  IF NOT whole THEN
    -- Gather the join keys of the changed rows.
    IF types && ARRAY['team.insert', 'team.update.id'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT t.id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['team.insert', 'team.update.id']
          AND t.id IS DISTINCT FROM NULL);
    END IF;
    IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
      key_1_followed_shared_1 := key_1_followed_shared_1 || ARRAY(
        SELECT DISTINCT t.team_id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(team_id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id']
          AND t.team_id IS DISTINCT FROM NULL);
    END IF;
    IF types && ARRAY['player.delete', 'player.update.team_id'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT t.team_id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.old_rows) AS t(team_id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete', 'player.update.team_id']
          AND t.team_id IS DISTINCT FROM NULL);
    END IF;
    -- Lock the values of team (id).
    IF cardinality(key_1_checked_1) > 0 OR cardinality(key_1_followed_shared_1) > 0 THEN
      PERFORM invariant_rules."take_locks d554e360"(epochs, ARRAY(
        SELECT DISTINCT wanted.key FROM (
          SELECT (hashint8extended(held.v0, 65532080854138880) & -8) + generate_series(0, 7) FROM unnest(key_1_checked_1) AS held(v0)
          UNION ALL
          SELECT (hashint8extended(held.v0, 65532080854138880) & -8) + (txid_current() & 7) FROM unnest(key_1_followed_shared_1) AS held(v0)) AS wanted(key)
        WHERE wanted.key IS NOT NULL ORDER BY 1));
    END IF;
    -- Look for violations that the changed rows take part in.
    IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
      changed_0_1_1 := changed_0_1_1 || ARRAY(
        SELECT DISTINCT t.id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id']);
      IF cardinality(changed_0_1_1) > 50 THEN
        IF cardinality(changed_0_1_1) > 50 THEN
          PERFORM invariant.plan_for_many();
        END IF;
        key_1_checked_1 := key_1_checked_1 || ARRAY(
          SELECT DISTINCT t.key_1
          FROM unnest(changed_0_1_1) AS held(v0), invariant_rules."suspects_0_1_of_many Backed"(held.v0) AS t);
        IF cardinality(changed_0_1_1) > 50 THEN
          PERFORM invariant.plan_for_few();
        END IF;
      ELSE
        key_1_checked_1 := key_1_checked_1 || ARRAY(
          SELECT DISTINCT t.key_1
          FROM unnest(changed_0_1_1) AS held(v0), LATERAL (SELECT * FROM invariant_rules."suspects_0_1 Backed"(held.v0) OFFSET 0) AS t);
      END IF;
    END IF;
  END IF;
  -- Check the context rows.
  IF whole THEN
    PERFORM invariant.count_one('invariant_rules."full_checks Backed"');
    PERFORM invariant.plan_for_many();
    FOR violator IN SELECT v.label, v.detail FROM (
        WITH violations AS MATERIALIZED (
          SELECT v.label, v.detail FROM invariant_rules."rule Backed" AS v)
        SELECT * FROM violations LIMIT 10) AS v LIMIT 1 LOOP
      -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
      IF current_setting('transaction_isolation') <> 'read committed' THEN
        PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.sponsor'::regclass, 'public.team'::regclass]);
        -- This row of epoch -1 is written whenever the rule changes.
        INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 37729683497418752, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      END IF;
      violation := invariant.describe(
        'Backed',
        'public.team'::regclass,
        CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.label END,
        CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id']::text[])
          AND invariant.caller_may_read('public.sponsor'::regclass, ARRAY['id', 'team_id']::text[])
          AND invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.detail END);
      IF invariant.may_postpone(attempt) THEN
        RETURN violation;
      END IF;
      PERFORM invariant.count_one('invariant_rules."refusals Backed"');
      RETURN violation;
    END LOOP;
    PERFORM invariant.plan_for_few();
  ELSIF cardinality(key_1_checked_1) > 0 THEN
    IF cardinality(key_1_checked_1) > 50 THEN
      PERFORM invariant.plan_for_many();
    END IF;
    IF cardinality(key_1_checked_1) > 50 AND invariant.scan_is_cheaper('invariant_rules."rule Backed"'::regclass, 'invariant_rules."rows Backed"'::regclass, 'public.team'::regclass, cardinality(key_1_checked_1)) THEN
      violated := EXISTS (WITH violations AS MATERIALIZED (
          SELECT FROM invariant_rules."rule Backed" AS v
          WHERE v.key_1 = ANY (key_1_checked_1))
        SELECT * FROM violations LIMIT 1);
    ELSIF cardinality(key_1_checked_1) > 50 THEN
      violated := EXISTS (SELECT FROM invariant_rules."rows Backed" AS v
      WHERE v.key_1 = ANY (key_1_checked_1));
    ELSE
      violated := EXISTS (SELECT FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0),
        LATERAL (SELECT * FROM invariant_rules."rows Backed" AS v
      WHERE v.key_1 = held.v0 OFFSET 0) AS v);
    END IF;
    IF violated THEN
      FOR violator IN SELECT v.label, v.detail FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0),
          LATERAL (SELECT * FROM invariant_rules."rows Backed" AS v
        WHERE v.key_1 = held.v0 OFFSET 0) AS v LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.sponsor'::regclass, 'public.team'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 37729683497418752, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'Backed',
          'public.team'::regclass,
          CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id']::text[])
            AND invariant.caller_may_read('public.sponsor'::regclass, ARRAY['id', 'team_id']::text[])
            AND invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals Backed"');
        RETURN violation;
      END LOOP;
    END IF;
    IF cardinality(key_1_checked_1) > 50 THEN
      PERFORM invariant.plan_for_few();
    END IF;
  END IF;
  -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.sponsor'::regclass, 'public.team'::regclass]);
    -- This row of epoch -1 is written whenever the rule changes.
    INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 37729683497418752, pg_current_xact_id()) ON CONFLICT DO NOTHING;
    -- A row that was deleted since the snapshot must not hide a new one with its key.
    IF types && ARRAY['team.insert', 'team.update.id'] THEN
      IF invariant.has_unique_key('public.team'::regclass, ARRAY['id']::text[]) THEN
        PERFORM invariant.refuse_stale_row() FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['team.insert', 'team.update.id']
          AND EXISTS (SELECT FROM public.team AS kept WHERE kept.id = t.id OFFSET 1) LIMIT 1;
      END IF;
    END IF;
    IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
      IF invariant.has_unique_key('public.sponsor'::regclass, ARRAY['team_id']::text[]) THEN
        PERFORM invariant.refuse_stale_row() FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(team_id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id']
          AND EXISTS (SELECT FROM public.sponsor AS kept WHERE kept.team_id = t.team_id OFFSET 1) LIMIT 1;
      END IF;
    END IF;
    IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
      IF invariant.has_unique_key('public.sponsor'::regclass, ARRAY['id']::text[]) THEN
        PERFORM invariant.refuse_stale_row() FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id']
          AND EXISTS (SELECT FROM public.sponsor AS kept WHERE kept.id = t.id OFFSET 1) LIMIT 1;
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
  IF NEW.ctid::text = current_setting('invariant.last_d554e360', true) AND NOT NEW.types && ARRAY['many rows', 'recheck']
    AND coalesce(current_setting('invariant.open_d554e360', true), '') = '' AND NEW.xmax = '0' THEN
    -- The transaction has changed one row since the last check.
    IF 'Backed' = ANY (NEW.rules) AND violation IS NULL THEN
      violation := invariant_rules."check_row Backed"(NEW.types, NEW.attempt, NEW.ctid, NEW.new_rows, NEW.old_rows);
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
    IF 'Backed' = ANY (rules) AND violation IS NULL THEN
      violation := invariant_rules."check Backed"(types, attempt, events);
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

CREATE OR REPLACE FUNCTION invariant_rules."check_row Backed"(types text[], attempt integer, event tid, new_rows json, old_rows json)
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- participation Backed: Team inclusion (sponsors, players)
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
  IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
    -- Lock the whole rule, in shared mode if that will do.
    -- This lock has 256 rows. A writer that can share it takes one, and any other takes all.
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, (29526017790836736::bigint & -256) + (txid_current() & 255), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Gather the join keys of the changed rows.
    key_1_1 := (new_rows #>> ARRAY['0', 'team_id']::text[])::integer;
    -- Lock the values of team (id).
    IF key_1_1 IS NOT NULL THEN
      -- This lock has 8 rows. A writer that can share it takes one, and any other takes all.
      FOREACH this_epoch IN ARRAY epochs LOOP
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        VALUES (this_epoch, (hashint8extended(key_1_1, 65532080854138880) & -8) + (txid_current() & 7), pg_current_xact_id())
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      END LOOP;
    END IF;
    -- Look for violations that the changed rows take part in.
    PERFORM FROM invariant_rules."suspects_0_1 Backed"((new_rows #>> ARRAY['0', 'id']::text[])::integer);
    IF FOUND THEN
      RETURN invariant_rules."check Backed"(types, attempt, ARRAY[event]);
    END IF;
  ELSIF types && ARRAY['team.insert', 'team.update.id'] THEN
    -- Lock the whole rule, in shared mode if that will do.
    -- This lock has 256 rows. A writer that can share it takes one, and any other takes all.
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, (29526017790836736::bigint & -256) + (txid_current() & 255), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Gather the join keys of the changed rows.
    key_1_1 := (new_rows #>> ARRAY['0', 'id']::text[])::integer;
    -- Lock the values of team (id).
    -- This lock has 8 rows. A writer that can share it takes one, and any other takes all.
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      SELECT this_epoch, (coalesce(hashint8extended(key_1_1, 65532080854138880), 0) & -8) + stripe.n, pg_current_xact_id() FROM generate_series(0, 7) AS stripe(n)
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Check the context row.
    PERFORM FROM invariant_rules."rows Backed" AS v
    WHERE v.key_1 = key_1_1;
    in_doubt := FOUND;
  ELSIF types && ARRAY['player.delete', 'player.update.team_id'] THEN
    -- Gather the join keys of the changed rows.
    key_1_1 := (old_rows #>> ARRAY['0', 'team_id']::text[])::integer;
    -- Lock the values of team (id).
    IF key_1_1 IS NOT NULL THEN
      -- This lock has 8 rows. A writer that can share it takes one, and any other takes all.
      FOREACH this_epoch IN ARRAY epochs LOOP
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        SELECT this_epoch, (hashint8extended(key_1_1, 65532080854138880) & -8) + stripe.n, pg_current_xact_id() FROM generate_series(0, 7) AS stripe(n)
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      END LOOP;
    END IF;
    -- Check the context row.
    IF key_1_1 IS NOT NULL THEN
      PERFORM FROM invariant_rules."rows Backed" AS v
      WHERE v.key_1 = key_1_1;
      in_doubt := FOUND;
    END IF;
  ELSE
    RETURN invariant_rules."check Backed"(types, attempt, ARRAY[event]);
  END IF;
  -- Most writes are in no doubt and run at READ COMMITTED, and end here.
  IF in_doubt OR current_setting('transaction_isolation') <> 'read committed' THEN
    IF in_doubt THEN
      FOR violator IN SELECT v.label, v.detail FROM invariant_rules."rows Backed" AS v
        WHERE v.key_1 = key_1_1 LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.sponsor'::regclass, 'public.team'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 37729683497418752, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'Backed',
          'public.team'::regclass,
          CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id']::text[])
            AND invariant.caller_may_read('public.sponsor'::regclass, ARRAY['id', 'team_id']::text[])
            AND invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals Backed"');
        RETURN violation;
      END LOOP;
    END IF;
    -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.sponsor'::regclass, 'public.team'::regclass]);
      -- This row of epoch -1 is written whenever the rule changes.
      INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 37729683497418752, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      -- A row that was deleted since the snapshot must not hide a new one with its key.
      IF types && ARRAY['team.insert', 'team.update.id'] THEN
        IF invariant.has_unique_key('public.team'::regclass, ARRAY['id']::text[]) THEN
          PERFORM invariant.refuse_stale_row() WHERE EXISTS (SELECT FROM public.team AS kept WHERE kept.id = (new_rows #>> ARRAY['0', 'id']::text[])::integer OFFSET 1) LIMIT 1;
        END IF;
      END IF;
      IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
        IF invariant.has_unique_key('public.sponsor'::regclass, ARRAY['team_id']::text[]) THEN
          PERFORM invariant.refuse_stale_row() WHERE EXISTS (SELECT FROM public.sponsor AS kept WHERE kept.team_id = (new_rows #>> ARRAY['0', 'team_id']::text[])::integer OFFSET 1) LIMIT 1;
        END IF;
      END IF;
      IF types && ARRAY['sponsor.insert', 'sponsor.update.id', 'sponsor.update.team_id'] THEN
        IF invariant.has_unique_key('public.sponsor'::regclass, ARRAY['id']::text[]) THEN
          PERFORM invariant.refuse_stale_row() WHERE EXISTS (SELECT FROM public.sponsor AS kept WHERE kept.id = (new_rows #>> ARRAY['0', 'id']::text[])::integer OFFSET 1) LIMIT 1;
        END IF;
      END IF;
    END IF;
  END IF;
  RETURN no_violation;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."pending d554e360 11ae7d sponsor"()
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
-- The net effect of this transaction's unchecked events on public.sponsor.
#variable_conflict use_column
BEGIN
  RETURN QUERY 
    WITH change AS (
      SELECT listed.place, kind.*, t.ctid AS before, now.image AS now,
        CASE WHEN kind.operation <> 'TRUNCATE' THEN jsonb_build_object('id', t.id) END AS key
      FROM unnest(invariant_rules."list_events d554e360"(NULL)) WITH ORDINALITY AS listed(event, place)
      JOIN invariant_rules."events d554e360" AS e ON e.ctid = listed.event
      JOIN (VALUES
      ('sponsor.insert', 'InsertET(sponsor)', 'INSERT', 'new', '', false),
      ('sponsor.insert', NULL, 'INSERT', 'new', '', false),
      ('sponsor.update.id', 'InsertET(sponsor)', 'UPDATE', 'new', 'id', false),
      ('sponsor.update.team_id', 'InsertRT(sponsor.team_id)', 'UPDATE', 'new', 'team_id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"id":' || kept.id::text
    || ',"team_id":' || coalesce(kept.team_id::text, 'null')
    || '}')::jsonb FROM public.sponsor AS kept WHERE kept.id = t.id OFFSET 0) AS kept LIMIT 1) AS now(image) ON true
    ), history AS (
      SELECT *, bool_or(operation = 'INSERT') OVER row_history AS inserted,
        first_value(operation) OVER row_history = 'INSERT' OR false AS is_new,
        first_value(before) OVER row_history AS first_seen
      FROM change
      WINDOW row_history AS (PARTITION BY key ORDER BY place RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING))
    SELECT min(place), event, CASE WHEN invariant.caller_may_read('public.sponsor'::regclass, ARRAY['id']::text[]) THEN key END FROM history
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

CREATE OR REPLACE FUNCTION invariant_rules."pending d554e360 7feb83 team"()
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
-- The net effect of this transaction's unchecked events on public.team.
#variable_conflict use_column
BEGIN
  RETURN QUERY 
    WITH change AS (
      SELECT listed.place, kind.*, t.ctid AS before, now.image AS now,
        CASE WHEN kind.operation <> 'TRUNCATE' THEN jsonb_build_object('id', t.id) END AS key
      FROM unnest(invariant_rules."list_events d554e360"(NULL)) WITH ORDINALITY AS listed(event, place)
      JOIN invariant_rules."events d554e360" AS e ON e.ctid = listed.event
      JOIN (VALUES
      ('team.insert', 'InsertET(team)', 'INSERT', 'new', '', false),
      ('team.insert', NULL, 'INSERT', 'new', '', false),
      ('team.update.id', 'InsertET(team)', 'UPDATE', 'new', 'id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"id":' || kept.id::text
    || '}')::jsonb FROM public.team AS kept WHERE kept.id = t.id OFFSET 0) AS kept LIMIT 1) AS now(image) ON true
    ), history AS (
      SELECT *, bool_or(operation = 'INSERT') OVER row_history AS inserted,
        first_value(operation) OVER row_history = 'INSERT' OR false AS is_new,
        first_value(before) OVER row_history AS first_seen
      FROM change
      WINDOW row_history AS (PARTITION BY key ORDER BY place RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING))
    SELECT min(place), event, CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN key END FROM history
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
      ('player.insert', NULL, 'INSERT', 'new', '', false),
      ('player.truncate', 'DeleteET(player)', 'TRUNCATE', 'old', '', false),
      ('player.update.team_id', 'DeleteRT(player.team_id)', 'UPDATE', 'old', 'team_id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"id":' || kept.id::text
    || ',"team_id":' || coalesce(kept.team_id::text, 'null')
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

CREATE OR REPLACE FUNCTION invariant_rules."suspects_0_1 Backed"(arg1_id integer)
 RETURNS TABLE(key_1 integer)
 LANGUAGE sql
 STABLE
BEGIN ATOMIC
 SELECT reached.key_1
    FROM ( SELECT "suspects_0_1 Backed".arg1_id AS id) changed,
     sponsor sponsor,
     LATERAL ( SELECT self.id AS key_1
            FROM team self
           WHERE ((NOT (EXISTS ( SELECT
                    FROM player player
                   WHERE (player.team_id = self.id)))) AND (sponsor.team_id = self.id))
          LIMIT '4611686018427387904'::bigint) reached
   WHERE (sponsor.id = changed.id);
END

CREATE OR REPLACE FUNCTION invariant_rules."suspects_0_1_of_many Backed"(arg1_id integer)
 RETURNS TABLE(key_1 integer)
 LANGUAGE sql
 STABLE
BEGIN ATOMIC
 SELECT self.id AS key_1
    FROM ( SELECT "suspects_0_1_of_many Backed".arg1_id AS id) changed,
     team self,
     sponsor sponsor
   WHERE ((sponsor.id = changed.id) AND (NOT (EXISTS ( SELECT
            FROM player player
           WHERE (player.team_id = self.id)))) AND (sponsor.team_id = self.id));
END

CREATE OR REPLACE FUNCTION invariant_rules."violations Backed"(at_most bigint, of_part integer)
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
-- participation Backed: Team inclusion (sponsors, players)
--
-- Lists the violations, for the rule's owner.
#variable_conflict use_variable
BEGIN
  RETURN QUERY EXECUTE $sql$WITH violations AS MATERIALIZED (
    SELECT v.key, v.label, v.detail, v.location FROM invariant_rules."rule Backed" AS v
    WHERE v.part = $2)
  SELECT * FROM violations LIMIT $1$sql$
  USING at_most, of_part;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations_if_allowed Backed"(at_most bigint, of_part integer)
 RETURNS TABLE(key jsonb, label text, detail text, location text)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
AS $function$
-- participation Backed: Team inclusion (sponsors, players)
--
-- Lists the violations, for any role that may read all that the rule reads.
#variable_conflict use_variable
BEGIN
  IF NOT (invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id']::text[])
    AND invariant.caller_may_read('public.sponsor'::regclass, ARRAY['id', 'team_id']::text[])
    AND invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[])) THEN
    PERFORM invariant.refuse_check('Backed');
  END IF;
  RETURN QUERY SELECT * FROM invariant_rules."violations Backed"(at_most, of_part);
END
$function$

CREATE TRIGGER invariant_d554e360_11ae7d_inserts AFTER INSERT ON public.sponsor REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 11ae7d sponsor"('8e26628d7c')

CREATE TRIGGER invariant_d554e360_11ae7d_truncate AFTER TRUNCATE ON public.sponsor FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 11ae7d sponsor"('86648275c9')

CREATE TRIGGER invariant_d554e360_11ae7d_update AFTER UPDATE OF id, team_id ON public.sponsor FOR EACH ROW WHEN ((NOT record_image_eq(ROW(old.id, old.team_id), ROW(new.id, new.team_id)))) EXECUTE FUNCTION invariant_rules."capture d554e360 11ae7d sponsor"('387b4f594c')

CREATE TRIGGER invariant_d554e360_7feb83_inserts AFTER INSERT ON public.team REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 7feb83 team"('cacf59a56c')

CREATE TRIGGER invariant_d554e360_7feb83_truncate AFTER TRUNCATE ON public.team FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 7feb83 team"('d92a4e615c')

CREATE TRIGGER invariant_d554e360_7feb83_update AFTER UPDATE OF id ON public.team FOR EACH ROW WHEN ((old.id IS DISTINCT FROM new.id)) EXECUTE FUNCTION invariant_rules."capture d554e360 7feb83 team"('7a1803d56f')

CREATE TRIGGER invariant_d554e360_c1e2a0_deletes AFTER DELETE ON public.player REFERENCING OLD TABLE AS old_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('038529c48f')

CREATE TRIGGER invariant_d554e360_c1e2a0_inserts AFTER INSERT ON public.player REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('f3180d63cc')

CREATE TRIGGER invariant_d554e360_c1e2a0_truncate AFTER TRUNCATE ON public.player FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('f73eede184')

CREATE TRIGGER invariant_d554e360_c1e2a0_update AFTER UPDATE OF team_id ON public.player FOR EACH ROW WHEN ((old.team_id IS DISTINCT FROM new.team_id)) EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('6552c6c809')

CREATE VIEW invariant_rules."rows Backed" AS
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( SELECT jsonb_build_object('id', self.id) AS key,
            format('Key (id)=(%s)'::text, self.id) AS label,
                CASE
                    WHEN ((EXISTS ( SELECT
                       FROM sponsor sponsor
                      WHERE (sponsor.team_id = self.id))) AND (NOT (EXISTS ( SELECT
                       FROM player player
                      WHERE (player.team_id = self.id))))) THEN 'it has sponsors but no players, and inclusion asks for players if it has sponsors.'::text
                    ELSE NULL::text
                END AS detail,
            NULL::text AS location,
            self.id AS key_1
           FROM team self
          WHERE ((EXISTS ( SELECT
                   FROM sponsor sponsor
                  WHERE (sponsor.team_id = self.id))) AND (NOT (EXISTS ( SELECT
                   FROM player player
                  WHERE (player.team_id = self.id)))))) violation;

CREATE VIEW invariant_rules."rule Backed" AS
 WITH uses_1 AS (
         SELECT player.id,
            NULL::integer AS int4,
            player.team_id,
            NULL::integer AS int4
           FROM player
        ), uses_2 AS (
         SELECT sponsor.id,
            NULL::integer AS int4,
            sponsor.team_id,
            NULL::integer AS int4
           FROM sponsor
        ), uses_3 AS (
         SELECT team.id,
            NULL::integer AS int4
           FROM team
        )
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( SELECT jsonb_build_object('id', self.id) AS key,
            format('Key (id)=(%s)'::text, self.id) AS label,
                CASE
                    WHEN ((EXISTS ( SELECT
                       FROM sponsor sponsor
                      WHERE (sponsor.team_id = self.id))) AND (NOT (EXISTS ( SELECT
                       FROM player player
                      WHERE (player.team_id = self.id))))) THEN 'it has sponsors but no players, and inclusion asks for players if it has sponsors.'::text
                    ELSE NULL::text
                END AS detail,
            NULL::text AS location,
            self.id AS key_1
           FROM team self
          WHERE ((EXISTS ( SELECT
                   FROM sponsor sponsor
                  WHERE (sponsor.team_id = self.id))) AND (NOT (EXISTS ( SELECT
                   FROM player player
                  WHERE (player.team_id = self.id)))))) violation;
