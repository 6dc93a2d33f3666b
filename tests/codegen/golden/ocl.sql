CREATE CONSTRAINT TRIGGER invariant_d554e360_check AFTER INSERT OR UPDATE ON invariant_rules."events d554e360" DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION invariant_rules."check_events d554e360"()

CREATE OR REPLACE FUNCTION invariant_rules."add_to_total d554e360"(number bigint, group_name text, delta numeric, harm integer, is_locked boolean, event tid, is_first_attempt boolean, harmful_part numeric)
 RETURNS numeric
 LANGUAGE plpgsql
AS $function$
-- Moves a group's total and returns it, if one is kept.
-- A move against the direction of harm is a credit, unless the caller surely has the group's lock.
-- If `delta` is of several rows, `harmful_part` leaves out those that move it the safe way.
#variable_conflict use_variable
DECLARE
  result numeric;
  base record;
BEGIN
  -- A total's row has an epoch of 0 or more, and a credit has -1.
  SELECT kept.ctid AS place, kept.amount, kept.counted_by, kept.counted_in FROM invariant_rules."totals d554e360" AS kept
  WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch >= 0
    AND kept.total = number AND kept.of_group = group_name
  ORDER BY kept.epoch DESC LIMIT 1 INTO base;
  IF NOT (FOUND AND harm * delta >= 0 AND delta <> 0 AND is_first_attempt AND base.counted_by <> pg_current_xact_id()) THEN
    IF NOT FOUND THEN
      RETURN NULL;
    END IF;
    IF NOT (is_first_attempt AND base.counted_by <> pg_current_xact_id()) THEN
      IF NOT EXISTS (
        SELECT FROM invariant_rules."events d554e360" AS e WHERE e.ctid = event AND e.attempt = 0
          AND (base.counted_by <> pg_current_xact_id() OR base.counted_in < e.statement_start)) THEN
        -- A count in the middle of a statement may have included any of these rows. So add only what errs on
        -- the safe side. If neither side is safe, drop the total.
        delta := CASE WHEN harm <> 0 THEN coalesce(harmful_part, harm * greatest(harm * delta, 0)) END;
      END IF;
    END IF;
    IF delta = 0 THEN
      RETURN base.amount;
    END IF;
    IF harm * delta < 0 AND NOT is_locked THEN
      -- Only the holder of the group's lock may touch the total.
      -- Now and then, merge the credits, so that they stay few.
      IF hashtext(clock_timestamp()::text) & 63 = 0 THEN
        BEGIN
          WITH taken AS (
            DELETE FROM invariant_rules."totals d554e360" AS credit WHERE credit.ctid = ANY (ARRAY(
              SELECT kept.ctid FROM invariant_rules."totals d554e360" AS kept
              WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch = -1
                AND kept.total = number AND kept.of_group = group_name
                AND kept.counted_by = base.counted_by AND kept.counted_in = base.counted_in
              FOR UPDATE SKIP LOCKED))
            RETURNING credit.*)
          SELECT sum(kept.amount) INTO result FROM taken AS kept
          WHERE kept.counted_by = base.counted_by AND kept.counted_in = base.counted_in;
        EXCEPTION WHEN serialization_failure THEN
          result := 0;
        END;
      END IF;
      INSERT INTO invariant_rules."totals d554e360" (key, epoch, total, of_group, amount, counted_by, counted_in)
      VALUES (hashtextextended(group_name, number), -1, number, group_name, delta + coalesce(result, 0),
        base.counted_by, base.counted_in);
      RETURN base.amount;
    END IF;
  END IF;
  UPDATE invariant_rules."totals d554e360" AS kept
  SET epoch = greatest(kept.epoch, txid_current() >> 12),
    amount = CASE WHEN abs(kept.amount + delta) < 'Infinity' THEN kept.amount + delta END
  WHERE kept.ctid = base.place RETURNING kept.amount INTO result;
  IF NOT FOUND THEN
    DELETE FROM invariant_rules."totals d554e360" AS kept
    WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch >= 0
      AND kept.total = number AND kept.of_group = group_name;
  END IF;
  RETURN result;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."bypass d554e360"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
AS $function$
-- Forgets the kept totals, since rows are changing where no trigger sees them.
#variable_conflict use_variable
BEGIN
  PERFORM invariant.forget_totals('invariant_rules."totals d554e360"'::regclass, 'invariant_rules."locks d554e360"'::regclass);
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."capture d554e360 7feb83 team"()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
AS $function$
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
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
          ARRAY['FewJuniors']::text[],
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
          VALUES (chunk_of_rows.types, ARRAY['FewJuniors']::text[], chunk_of_rows.new_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.cap IS DISTINCT FROM new.cap THEN
      IF new.cap < old.cap THEN
        event_types := event_types || 'team.update.cap if new.cap < old.cap'::text;
      END IF;
    END IF;
    IF old.id IS DISTINCT FROM new.id THEN
      event_types := event_types || 'team.update.id'::text;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['FewJuniors']::text[],
        format('[{"cap":%s,"id":%s,"xmin":%s}]',
        old.cap,
        old.id,
        old.xmin)::json,
        format('[{"cap":%s,"id":%s}]',
        new.cap,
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
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
--
-- Records the changes to public.player that these rules must check.
-- An event holds the changed rows as JSON. Its own trigger has it checked, and the setting
-- invariant.last_* points to the transaction's latest event.
#variable_conflict use_column
DECLARE
  chunk_of_rows record;
  last_event text;
  rows_that_matter bigint;
  event_types text[];
  is_many boolean;
BEGIN
  IF TG_OP = 'INSERT' THEN
    PERFORM FROM new_table AS new WHERE (new.age < 25) LIMIT 2;
    IF FOUND THEN
      GET DIAGNOSTICS rows_that_matter = ROW_COUNT;
      IF rows_that_matter = 1 THEN
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
        SELECT ARRAY['player.insert if (new.age < 25)']::text[],
          ARRAY['FewJuniors']::text[],
          format('[{"age":%s,"id":%s,"team_id":%s}]',
          new.age,
          new.id,
          coalesce(new.team_id::text, 'null'))::json
        FROM new_table AS new WHERE (new.age < 25)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      ELSE
        FOR chunk_of_rows IN SELECT ARRAY['player.insert if (new.age < 25)', 'many rows']::text[] AS types,
            ('[' || string_agg(numbered.new_item, ',') || ']')::json AS new_rows
          FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
            SELECT '{"age":' || new.age::text
                || ',"id":' || new.id::text
                || ',"team_id":' || coalesce(new.team_id::text, 'null')
                || '}' AS new_item
            FROM new_table AS new
            WHERE ((new.age < 25))) AS item) AS numbered
          GROUP BY numbered.chunk
         LOOP
          -- Each batch of the rows that matter becomes one event.
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, new_rows)
          VALUES (chunk_of_rows.types, ARRAY['FewJuniors']::text[], chunk_of_rows.new_rows)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END LOOP;
      END IF;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'UPDATE' THEN
    -- List the kinds of change that can break a rule, and those rules.
    IF old.age IS DISTINCT FROM new.age THEN
      IF (new.age < 25) THEN
        event_types := event_types || 'player.update.age if (new.age < 25)'::text;
      END IF;
      IF (old.age < 25) THEN
        -- This change cannot break the rule. It matters only if its group has a kept total.
        IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
          pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
          IF invariant_rules."is_kept d554e360"(596105181908, ROW(old.team_id)::text) THEN
            event_types := event_types || 'player.update.age if (old.age < 25) in total 596105181908 of old row'::text;
          END IF;
        END IF;
      END IF;
    END IF;
    IF old.id IS DISTINCT FROM new.id THEN
      IF (new.age < 25) THEN
        event_types := event_types || 'player.update.id if (new.age < 25)'::text;
      END IF;
    END IF;
    IF old.team_id IS DISTINCT FROM new.team_id THEN
      IF (new.age < 25) THEN
        event_types := event_types || 'player.update.team_id if (new.age < 25)'::text;
      END IF;
      IF (old.age < 25) THEN
        -- This change cannot break the rule. It matters only if its group has a kept total.
        IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
          pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
          IF invariant_rules."is_kept d554e360"(596105181908, ROW(old.team_id)::text) THEN
            event_types := event_types || 'player.update.team_id if (old.age < 25) in total 596105181908 of old row'::text;
          END IF;
        END IF;
      END IF;
    END IF;
    IF event_types IS NOT NULL THEN
      INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows, new_rows)
      VALUES (event_types,
        ARRAY['FewJuniors']::text[],
        format('[{"age":%s,"id":%s,"team_id":%s,"xmin":%s}]',
        old.age,
        old.id,
        coalesce(old.team_id::text, 'null'),
        old.xmin)::json,
        format('[{"age":%s,"id":%s,"team_id":%s}]',
        new.age,
        new.id,
        coalesce(new.team_id::text, 'null'))::json)
      RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
    END IF;
    RETURN old;
  END IF;
  IF TG_OP = 'DELETE' THEN
    -- One row is recorded as a row trigger would.
    SELECT t.id, t.team_id, t.age, EXISTS (SELECT FROM old_table OFFSET 1)
    INTO old.id, old.team_id, old.age, is_many FROM old_table AS t LIMIT 1;
    IF NOT is_many AND (old.age < 25) THEN
      -- This change cannot break the rule. It matters only if its group has a kept total.
      IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
        pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
        IF invariant_rules."is_kept d554e360"(596105181908, ROW(old.team_id)::text) THEN
          INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
          VALUES (ARRAY['player.delete if (old.age < 25) in total 596105181908 of old row']::text[],
            ARRAY['FewJuniors']::text[],
            format('[{"age":%s,"id":%s,"team_id":%s}]',
            old.age,
            old.id,
            coalesce(old.team_id::text, 'null'))::json)
          RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
        END IF;
      END IF;
    ELSIF is_many THEN
      FOR chunk_of_rows IN SELECT ARRAY['player.delete if (old.age < 25) in total 596105181908 of old row', 'many rows']::text[] AS types,
          ('[' || string_agg(numbered.old_item, ',') || ']')::json AS old_rows
        FROM (SELECT item.*, row_number() OVER () / 20000 AS chunk FROM (
          SELECT '{"age":' || old.age::text
              || ',"id":' || old.id::text
              || ',"team_id":' || coalesce(old.team_id::text, 'null')
              || '}' AS old_item
          FROM old_table AS old
          WHERE ((old.age < 25) AND EXISTS (SELECT FROM invariant_rules."totals d554e360" AS kept WHERE kept.total + 0 = 596105181908))) AS item) AS numbered
        GROUP BY numbered.chunk
       LOOP
        -- Each batch of the rows that matter becomes one event.
        INSERT INTO invariant_rules."events d554e360" AS e (types, rules, old_rows)
        VALUES (chunk_of_rows.types, ARRAY['FewJuniors']::text[], chunk_of_rows.old_rows)
        RETURNING set_config('invariant.last_d554e360', e.ctid::text, true) INTO last_event;
      END LOOP;
    END IF;
    RETURN old;
  END IF;
  RETURN NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."check FewJuniors"(types text[], attempt integer, events tid[])
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
--
-- Checks a transaction's events, and returns a violation or null.
-- `types` names the kinds of change that the transaction made. `attempt` counts how often
-- the check has been put off until after the user's deferred triggers.
#variable_conflict use_variable
DECLARE
  whole boolean := false;
  key_1_checked_1 integer[] := '{}';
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
  whole := 'recheck FewJuniors' = ANY (types);
  IF NOT whole THEN
    -- Gather the join keys of the changed rows.
    IF types && ARRAY['team.insert', 'team.update.cap if new.cap < old.cap', 'team.update.id'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT t.id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['team.insert', 'team.update.cap if new.cap < old.cap', 'team.update.id']
          AND t.id IS DISTINCT FROM NULL);
    END IF;
    IF types && ARRAY['player.insert if (new.age < 25)',
      'player.update.age if (new.age < 25)',
      'player.update.id if (new.age < 25)',
      'player.update.team_id if (new.age < 25)'] THEN
      key_1_checked_1 := key_1_checked_1 || ARRAY(
        SELECT DISTINCT t.team_id
        FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(team_id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.insert if (new.age < 25)',
          'player.update.age if (new.age < 25)',
          'player.update.id if (new.age < 25)',
          'player.update.team_id if (new.age < 25)']
          AND t.team_id IS DISTINCT FROM NULL);
    END IF;
    -- Lock the values of team (id).
    IF cardinality(key_1_checked_1) > 0 THEN
      PERFORM invariant_rules."take_locks d554e360"(epochs, ARRAY(
        SELECT DISTINCT wanted.key FROM (
          SELECT hashint8extended(held.v0, 39066349201522688) FROM unnest(key_1_checked_1) AS held(v0)) AS wanted(key)
        WHERE wanted.key IS NOT NULL ORDER BY 1));
    END IF;
  END IF;
  -- Check the context rows.
  IF whole THEN
    -- Forget the rule's kept totals. The + 0 has the table scanned, and not all of its index.
    DELETE FROM invariant_rules."totals d554e360" AS kept WHERE kept.total + 0 IN (596105181908);
  ELSE
    -- Total 596105181908 is sum(CASE WHEN (age) < 25 THEN 1 END) for each team_id of player. Move it by
    -- the changed rows, if it is kept.
    IF types && ARRAY['player.delete if (old.age < 25) in total 596105181908 of old row',
      'player.insert if (new.age < 25)',
      'player.update.age if (new.age < 25)',
      'player.update.age if (old.age < 25) in total 596105181908 of old row',
      'player.update.id if (new.age < 25)',
      'player.update.team_id if (new.age < 25)',
      'player.update.team_id if (old.age < 25) in total 596105181908 of old row'] THEN
      IF cardinality(events) < 50 AND NOT 'many rows' = ANY (types) OR EXISTS (SELECT FROM invariant_rules."totals d554e360" AS kept WHERE kept.total + 0 = 596105181908) THEN
        PERFORM invariant_rules."add_to_total d554e360"(596105181908, moved.name, coalesce(sum(moved.amount), 0), 1, false, (
          SELECT e.ctid FROM invariant_rules."events d554e360" AS e WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete if (old.age < 25) in total 596105181908 of old row',
            'player.insert if (new.age < 25)',
            'player.update.age if (new.age < 25)',
            'player.update.age if (old.age < 25) in total 596105181908 of old row',
            'player.update.id if (new.age < 25)',
            'player.update.team_id if (new.age < 25)',
            'player.update.team_id if (old.age < 25) in total 596105181908 of old row']
          ORDER BY e.attempt DESC, e.statement_start LIMIT 1), false,
          coalesce(sum(moved.amount) FILTER (WHERE 1 * moved.amount > 0), 0))
        FROM (
          SELECT ROW(t.team_id)::text::text, -(CASE WHEN (t.age) < 25 THEN 1 END)::numeric FROM invariant_rules."events d554e360" AS e,
            json_to_recordset(e.old_rows) AS t(team_id integer, age integer)
          WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete if (old.age < 25) in total 596105181908 of old row',
            'player.insert if (new.age < 25)',
            'player.update.age if (new.age < 25)',
            'player.update.age if (old.age < 25) in total 596105181908 of old row',
            'player.update.id if (new.age < 25)',
            'player.update.team_id if (new.age < 25)',
            'player.update.team_id if (old.age < 25) in total 596105181908 of old row']
          UNION ALL
          SELECT ROW(t.team_id)::text::text, (CASE WHEN (t.age) < 25 THEN 1 END)::numeric FROM invariant_rules."events d554e360" AS e,
            json_to_recordset(e.new_rows) AS t(team_id integer, age integer)
          WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.delete if (old.age < 25) in total 596105181908 of old row',
            'player.insert if (new.age < 25)',
            'player.update.age if (new.age < 25)',
            'player.update.age if (old.age < 25) in total 596105181908 of old row',
            'player.update.id if (new.age < 25)',
            'player.update.team_id if (new.age < 25)',
            'player.update.team_id if (old.age < 25) in total 596105181908 of old row']) AS moved(name, amount)
        GROUP BY moved.name HAVING (
          SELECT true FROM invariant_rules."totals d554e360" AS kept
          WHERE kept.key = hashtextextended(moved.name, 596105181908) AND kept.epoch >= 0
            AND kept.total = 596105181908 AND kept.of_group = moved.name
          ORDER BY kept.epoch DESC LIMIT 1) IS NOT NULL;
      END IF;
    END IF;
    -- A group whose total passes needs no other check.
    IF cardinality(key_1_checked_1) > 0 AND (cardinality(key_1_checked_1) <= 50 OR coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
      pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0)) THEN
      SELECT coalesce(array_agg(held.v0), '{}') INTO key_1_checked_1
      FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0)
      WHERE CASE WHEN cardinality(key_1_checked_1) <= 50 OR (
        SELECT true FROM invariant_rules."totals d554e360" AS kept
        WHERE kept.key = hashtextextended(ROW(held.v0)::text, 596105181908) AND kept.epoch >= 0
          AND kept.total = 596105181908 AND kept.of_group = ROW(held.v0)::text
        ORDER BY kept.epoch DESC LIMIT 1) IS NOT NULL
        THEN NOT invariant_rules."totals_hold_0 FewJuniors"(held.v0) ELSE true END;
    END IF;
  END IF;
  IF whole THEN
    PERFORM invariant.count_one('invariant_rules."full_checks FewJuniors"');
    PERFORM invariant.plan_for_many();
    FOR violator IN SELECT v.label, v.detail FROM (
        WITH violations AS MATERIALIZED (
          SELECT v.label, v.detail FROM invariant_rules."rule FewJuniors" AS v)
        SELECT * FROM violations LIMIT 10) AS v LIMIT 1 LOOP
      -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
      IF current_setting('transaction_isolation') <> 'read committed' THEN
        PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.team'::regclass]);
        -- This row of epoch -1 is written whenever the rule changes.
        INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 44259721281536000, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      END IF;
      violation := invariant.describe(
        'FewJuniors',
        'public.team'::regclass,
        CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.label END,
        CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id', 'age']::text[])
          AND invariant.caller_may_read('public.team'::regclass, ARRAY['id', 'cap']::text[]) THEN violator.detail END);
      IF invariant.may_postpone(attempt) THEN
        RETURN violation;
      END IF;
      PERFORM invariant.count_one('invariant_rules."refusals FewJuniors"');
      RETURN violation;
    END LOOP;
    PERFORM invariant.plan_for_few();
  ELSIF cardinality(key_1_checked_1) > 0 THEN
    IF cardinality(key_1_checked_1) > 50 THEN
      PERFORM invariant.plan_for_many();
    END IF;
    IF cardinality(key_1_checked_1) > 50 AND invariant.scan_is_cheaper('invariant_rules."rule FewJuniors"'::regclass, 'invariant_rules."rows FewJuniors"'::regclass, 'public.team'::regclass, cardinality(key_1_checked_1)) THEN
      violated := EXISTS (WITH violations AS MATERIALIZED (
          SELECT FROM invariant_rules."rule FewJuniors" AS v
          WHERE v.key_1 = ANY (key_1_checked_1))
        SELECT * FROM violations LIMIT 1);
    ELSIF cardinality(key_1_checked_1) > 50 THEN
      violated := EXISTS (SELECT FROM invariant_rules."rows FewJuniors" AS v
      WHERE v.key_1 = ANY (key_1_checked_1));
    ELSE
      violated := EXISTS (SELECT FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0),
        LATERAL (SELECT * FROM invariant_rules."rows FewJuniors" AS v
      WHERE v.key_1 = held.v0 OFFSET 0) AS v);
    END IF;
    IF violated THEN
      FOR violator IN SELECT v.label, v.detail FROM (SELECT DISTINCT * FROM unnest(key_1_checked_1) AS every(v0)) AS held(v0),
          LATERAL (SELECT * FROM invariant_rules."rows FewJuniors" AS v
        WHERE v.key_1 = held.v0 OFFSET 0) AS v LIMIT 1 LOOP
        -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
        IF current_setting('transaction_isolation') <> 'read committed' THEN
          PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.team'::regclass]);
          -- This row of epoch -1 is written whenever the rule changes.
          INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 44259721281536000, pg_current_xact_id()) ON CONFLICT DO NOTHING;
        END IF;
        violation := invariant.describe(
          'FewJuniors',
          'public.team'::regclass,
          CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.label END,
          CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id', 'age']::text[])
            AND invariant.caller_may_read('public.team'::regclass, ARRAY['id', 'cap']::text[]) THEN violator.detail END);
        IF invariant.may_postpone(attempt) THEN
          RETURN violation;
        END IF;
        PERFORM invariant.count_one('invariant_rules."refusals FewJuniors"');
        RETURN violation;
      END LOOP;
    END IF;
    IF cardinality(key_1_checked_1) > 50 THEN
      PERFORM invariant.plan_for_few();
    END IF;
  END IF;
  -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.team'::regclass]);
    -- This row of epoch -1 is written whenever the rule changes.
    INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 44259721281536000, pg_current_xact_id()) ON CONFLICT DO NOTHING;
    -- A row that was deleted since the snapshot must not hide a new one with its key.
    IF types && ARRAY['team.insert', 'team.update.cap if new.cap < old.cap', 'team.update.id'] THEN
      IF invariant.has_unique_key('public.team'::regclass, ARRAY['id']::text[]) THEN
        PERFORM invariant.refuse_stale_row() FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['team.insert', 'team.update.cap if new.cap < old.cap', 'team.update.id']
          AND EXISTS (SELECT FROM public.team AS kept WHERE kept.id = t.id OFFSET 1) LIMIT 1;
      END IF;
    END IF;
    IF types && ARRAY['player.insert if (new.age < 25)',
      'player.update.age if (new.age < 25)',
      'player.update.id if (new.age < 25)',
      'player.update.team_id if (new.age < 25)'] THEN
      IF invariant.has_unique_key('public.player'::regclass, ARRAY['team_id']::text[]) THEN
        PERFORM invariant.refuse_stale_row() FROM invariant_rules."events d554e360" AS e,
          json_to_recordset(e.new_rows) AS t(team_id integer)
        WHERE e.ctid = ANY (events) AND e.types && ARRAY['player.insert if (new.age < 25)',
          'player.update.age if (new.age < 25)',
          'player.update.id if (new.age < 25)',
          'player.update.team_id if (new.age < 25)']
          AND EXISTS (SELECT FROM public.player AS kept WHERE kept.team_id = t.team_id OFFSET 1) LIMIT 1;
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
    IF 'FewJuniors' = ANY (NEW.rules) AND violation IS NULL THEN
      violation := invariant_rules."check_row FewJuniors"(NEW.types, NEW.attempt, NEW.ctid, NEW.new_rows, NEW.old_rows);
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
    IF 'FewJuniors' = ANY (rules) AND violation IS NULL THEN
      violation := invariant_rules."check FewJuniors"(types, attempt, events);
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

CREATE OR REPLACE FUNCTION invariant_rules."check_row FewJuniors"(types text[], attempt integer, event tid, new_rows json, old_rows json)
 RETURNS invariant.violation
 LANGUAGE plpgsql
AS $function$
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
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
  total_596105181908 numeric;
  group_596105181908 text;
  violator record;
  violation invariant.violation;
  no_violation invariant.violation;
BEGIN
  -- A lock is taken by writing a row for the hash of a key. A rival waits for that row, or with an older
  -- snapshot gets 40001. An epoch is a run of 4096 transaction ids, and `epochs` has those of the writer
  -- and of its possible rivals. The row is written again unless this transaction has just done so, which
  -- its holder and its xmin tell.
  IF 'player.insert if (new.age < 25)' = ANY (types) THEN
    -- Gather the join keys of the changed rows.
    key_1_1 := (new_rows #>> ARRAY['0', 'team_id']::text[])::integer;
    -- Lock the values of team (id).
    IF key_1_1 IS NOT NULL THEN
      FOREACH this_epoch IN ARRAY epochs LOOP
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        VALUES (this_epoch, hashint8extended(key_1_1, 39066349201522688), pg_current_xact_id())
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      END LOOP;
    END IF;
    -- Check the context row.
    IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
      pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
      -- Total 596105181908 is sum(CASE WHEN (age) < 25 THEN 1 END) for each team_id of player. Move it by
      -- the changed rows, if it is kept.
      total_596105181908 := invariant_rules."add_to_total d554e360"(596105181908, ROW((new_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text,
        coalesce(CASE WHEN ((new_rows #>> ARRAY['0', 'age']::text[])::integer) < 25 THEN 1 END, 0)::numeric, 1, false, event, attempt = 0, NULL);
      IF key_1_1 IS NOT NULL THEN
        IF total_596105181908 IS NOT NULL THEN
          PERFORM FROM invariant_rules."kept_totals_fail_0 FewJuniors"(key_1_1, total_596105181908);
          in_doubt := FOUND;
        ELSE
          PERFORM FROM invariant_rules."totals_fail_0 FewJuniors"(key_1_1, total_596105181908);
          in_doubt := FOUND;
        END IF;
      END IF;
    ELSIF key_1_1 IS NOT NULL THEN
      -- A group with no kept total is counted.
      PERFORM FROM invariant_rules."totals_fail_0 FewJuniors"(key_1_1, NULL);
      in_doubt := FOUND;
    END IF;
  ELSIF types && ARRAY['team.insert', 'team.update.cap if new.cap < old.cap', 'team.update.id'] THEN
    -- Gather the join keys of the changed rows.
    key_1_1 := (new_rows #>> ARRAY['0', 'id']::text[])::integer;
    -- Lock the values of team (id).
    FOREACH this_epoch IN ARRAY epochs LOOP
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      VALUES (this_epoch, coalesce(hashint8extended(key_1_1, 39066349201522688), 0), pg_current_xact_id())
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
    END LOOP;
    -- Check the context row.
    IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
      pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
      SELECT kept.amount FROM invariant_rules."totals d554e360" AS kept
      WHERE kept.key = hashtextextended(ROW(key_1_1)::text, 596105181908) AND kept.epoch >= 0
        AND kept.total = 596105181908 AND kept.of_group = ROW(key_1_1)::text
      ORDER BY kept.epoch DESC LIMIT 1 INTO total_596105181908;
      IF total_596105181908 IS NOT NULL THEN
        PERFORM FROM invariant_rules."kept_totals_fail_0 FewJuniors"(key_1_1, total_596105181908);
        in_doubt := FOUND;
      ELSE
        PERFORM FROM invariant_rules."totals_fail_0 FewJuniors"(key_1_1, total_596105181908);
        in_doubt := FOUND;
      END IF;
    ELSE
      -- A group with no kept total is counted.
      PERFORM FROM invariant_rules."totals_fail_0 FewJuniors"(key_1_1, NULL);
      in_doubt := FOUND;
    END IF;
  ELSIF types && ARRAY['player.update.age if (new.age < 25)',
    'player.update.age if (old.age < 25) in total 596105181908 of old row',
    'player.update.id if (new.age < 25)',
    'player.update.team_id if (new.age < 25)',
    'player.update.team_id if (old.age < 25) in total 596105181908 of old row'] THEN
    -- Gather the join keys of the changed rows.
    IF types && ARRAY['player.update.age if (new.age < 25)',
      'player.update.id if (new.age < 25)',
      'player.update.team_id if (new.age < 25)'] THEN
      key_1_1 := (new_rows #>> ARRAY['0', 'team_id']::text[])::integer;
    END IF;
    -- Lock the values of team (id).
    IF key_1_1 IS NOT NULL THEN
      FOREACH this_epoch IN ARRAY epochs LOOP
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        VALUES (this_epoch, hashint8extended(key_1_1, 39066349201522688), pg_current_xact_id())
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      END LOOP;
    END IF;
    -- Check the context row.
    IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
      pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
      -- Total 596105181908 is sum(CASE WHEN (age) < 25 THEN 1 END) for each team_id of player. Move it by
      -- the changed rows, if it is kept.
      IF ROW((old_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text = ROW((new_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text THEN
        group_596105181908 := ROW((new_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text;
        total_596105181908 := invariant_rules."add_to_total d554e360"(596105181908, group_596105181908,
          coalesce(CASE WHEN ((new_rows #>> ARRAY['0', 'age']::text[])::integer) < 25 THEN 1 END, 0)::numeric - coalesce(CASE WHEN ((old_rows #>> ARRAY['0', 'age']::text[])::integer) < 25 THEN 1 END, 0)::numeric, 1, false, event, attempt = 0, NULL);
      ELSE
        group_596105181908 := ROW((old_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text;
        total_596105181908 := invariant_rules."add_to_total d554e360"(596105181908, group_596105181908,
          -coalesce(CASE WHEN ((old_rows #>> ARRAY['0', 'age']::text[])::integer) < 25 THEN 1 END, 0)::numeric, 1, false, event, attempt = 0, NULL);
        group_596105181908 := ROW((new_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text;
        total_596105181908 := invariant_rules."add_to_total d554e360"(596105181908, group_596105181908,
          coalesce(CASE WHEN ((new_rows #>> ARRAY['0', 'age']::text[])::integer) < 25 THEN 1 END, 0)::numeric, 1, false, event, attempt = 0, NULL);
      END IF;
      IF key_1_1 IS NOT NULL THEN
        IF group_596105181908 IS DISTINCT FROM ROW(key_1_1)::text THEN
          SELECT kept.amount FROM invariant_rules."totals d554e360" AS kept
          WHERE kept.key = hashtextextended(ROW(key_1_1)::text, 596105181908) AND kept.epoch >= 0
            AND kept.total = 596105181908 AND kept.of_group = ROW(key_1_1)::text
          ORDER BY kept.epoch DESC LIMIT 1 INTO total_596105181908;
        END IF;
      END IF;
      IF key_1_1 IS NOT NULL THEN
        IF total_596105181908 IS NOT NULL THEN
          PERFORM FROM invariant_rules."kept_totals_fail_0 FewJuniors"(key_1_1, total_596105181908);
          in_doubt := FOUND;
        ELSE
          PERFORM FROM invariant_rules."totals_fail_0 FewJuniors"(key_1_1, total_596105181908);
          in_doubt := FOUND;
        END IF;
      END IF;
    ELSIF key_1_1 IS NOT NULL THEN
      -- A group with no kept total is counted.
      PERFORM FROM invariant_rules."totals_fail_0 FewJuniors"(key_1_1, NULL);
      in_doubt := FOUND;
    END IF;
  ELSIF 'player.delete if (old.age < 25) in total 596105181908 of old row' = ANY (types) THEN
    -- Check the context row.
    IF coalesce(pg_sequence_last_value('invariant_rules."has_totals d554e360"'::regclass) >= 0,
      pg_relation_size('invariant_rules."totals d554e360"'::regclass) > 0) THEN
      -- Total 596105181908 is sum(CASE WHEN (age) < 25 THEN 1 END) for each team_id of player. Move it by
      -- the changed rows, if it is kept.
      total_596105181908 := invariant_rules."add_to_total d554e360"(596105181908, ROW((old_rows #>> ARRAY['0', 'team_id']::text[])::integer)::text,
        -coalesce(CASE WHEN ((old_rows #>> ARRAY['0', 'age']::text[])::integer) < 25 THEN 1 END, 0)::numeric, 1, false, event, attempt = 0, NULL);
    END IF;
  ELSE
    RETURN invariant_rules."check FewJuniors"(types, attempt, ARRAY[event]);
  END IF;
  -- Most writes are in no doubt and run at READ COMMITTED, and end here.
  IF in_doubt OR current_setting('transaction_isolation') <> 'read committed' THEN
    IF in_doubt THEN
      IF NOT invariant_rules."totals_hold_0 FewJuniors"(key_1_1) THEN
        FOR violator IN SELECT v.label, v.detail FROM invariant_rules."rows FewJuniors" AS v
          WHERE v.key_1 = key_1_1 LIMIT 1 LOOP
          -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
          IF current_setting('transaction_isolation') <> 'read committed' THEN
            PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.team'::regclass]);
            -- This row of epoch -1 is written whenever the rule changes.
            INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 44259721281536000, pg_current_xact_id()) ON CONFLICT DO NOTHING;
          END IF;
          violation := invariant.describe(
            'FewJuniors',
            'public.team'::regclass,
            CASE WHEN invariant.caller_may_read('public.team'::regclass, ARRAY['id']::text[]) THEN violator.label END,
            CASE WHEN invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id', 'age']::text[])
              AND invariant.caller_may_read('public.team'::regclass, ARRAY['id', 'cap']::text[]) THEN violator.detail END);
          IF invariant.may_postpone(attempt) THEN
            RETURN violation;
          END IF;
          PERFORM invariant.count_one('invariant_rules."refusals FewJuniors"');
          RETURN violation;
        END LOOP;
      END IF;
    END IF;
    -- An old snapshot must not be older than the rule, or than a rewrite of its tables.
    IF current_setting('transaction_isolation') <> 'read committed' THEN
      PERFORM invariant.require_current_snapshot(ARRAY['invariant_rules."locks d554e360"'::regclass, 'public.player'::regclass, 'public.team'::regclass]);
      -- This row of epoch -1 is written whenever the rule changes.
      INSERT INTO invariant_rules."locks d554e360" VALUES (-1, 44259721281536000, pg_current_xact_id()) ON CONFLICT DO NOTHING;
      -- A row that was deleted since the snapshot must not hide a new one with its key.
      IF types && ARRAY['team.insert', 'team.update.cap if new.cap < old.cap', 'team.update.id'] THEN
        IF invariant.has_unique_key('public.team'::regclass, ARRAY['id']::text[]) THEN
          PERFORM invariant.refuse_stale_row() WHERE EXISTS (SELECT FROM public.team AS kept WHERE kept.id = (new_rows #>> ARRAY['0', 'id']::text[])::integer OFFSET 1) LIMIT 1;
        END IF;
      END IF;
      IF types && ARRAY['player.insert if (new.age < 25)',
        'player.update.age if (new.age < 25)',
        'player.update.id if (new.age < 25)',
        'player.update.team_id if (new.age < 25)'] THEN
        IF invariant.has_unique_key('public.player'::regclass, ARRAY['team_id']::text[]) THEN
          PERFORM invariant.refuse_stale_row() WHERE EXISTS (SELECT FROM public.player AS kept WHERE kept.team_id = (new_rows #>> ARRAY['0', 'team_id']::text[])::integer OFFSET 1) LIMIT 1;
        END IF;
      END IF;
    END IF;
  END IF;
  RETURN no_violation;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."is_kept d554e360"(number bigint, group_name text)
 RETURNS boolean
 LANGUAGE plpgsql
 SET enable_seqscan TO 'off'
AS $function$
-- Whether a group's total is kept.
#variable_conflict use_variable
BEGIN
  RETURN (
    SELECT true FROM invariant_rules."totals d554e360" AS kept
    WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch >= 0
      AND kept.total = number AND kept.of_group = group_name
    ORDER BY kept.epoch DESC LIMIT 1) IS NOT NULL;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."keep_total d554e360"(number bigint, group_name text, counted numeric)
 RETURNS void
 LANGUAGE plpgsql
AS $function$
-- Stores a group's total as it was just counted, or with null, stops keeping it.
#variable_conflict use_variable
BEGIN
  DELETE FROM invariant_rules."totals d554e360" AS kept
  WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch >= 0
    AND kept.total = number AND kept.of_group = group_name;
  IF abs(counted) < 'Infinity' THEN
    PERFORM setval('invariant_rules."has_totals d554e360"'::regclass, 1);
    INSERT INTO invariant_rules."totals d554e360" (key, epoch, total, of_group, amount, counted_by, counted_in)
    VALUES (hashtextextended(group_name, number), txid_current() >> 12, number, group_name, counted,
      pg_current_xact_id(), statement_timestamp());
  END IF;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."kept_totals_fail_0 FewJuniors"(arg1_id integer, arg2_total_1 numeric)
 RETURNS TABLE(is_found boolean)
 LANGUAGE sql
 STABLE
BEGIN ATOMIC
 SELECT true
    FROM ( SELECT
            FROM ( SELECT "kept_totals_fail_0 FewJuniors".arg1_id AS id) given,
             team self
           WHERE ((self.id = given.id) AND ((("kept_totals_fail_0 FewJuniors".arg2_total_1)::bigint > self.cap) IS TRUE))) found;
END

CREATE OR REPLACE FUNCTION invariant_rules."list_events d554e360"(first_event tid)
 RETURNS tid[]
 LANGUAGE plpgsql
AS $function$
-- This transaction's events in order: from the given one, or with null, all of them.
#variable_conflict use_variable
DECLARE
  listed tid[];
BEGIN
  WITH RECURSIVE chain(event, previous, place) AS (
    SELECT e.ctid, e.previous, 1 FROM invariant_rules."events d554e360" AS e
    WHERE e.ctid = invariant.as_tid(current_setting('invariant.last_d554e360', true))
    UNION ALL
    SELECT e.ctid, e.previous, chain.place + 1 FROM chain, LATERAL (
      SELECT e.ctid, e.previous FROM invariant_rules."events d554e360" AS e
      WHERE e.ctid = invariant.as_tid(chain.previous) OFFSET 0) AS e
    WHERE chain.event IS DISTINCT FROM first_event AND chain.place < 50000000)
  SELECT ARRAY(SELECT chain.event FROM chain GROUP BY chain.event ORDER BY min(chain.place) DESC) INTO listed;
  IF first_event <> ALL (listed) AND first_event IS NOT NULL THEN
    listed := first_event || listed;
  END IF;
  RETURN listed;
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
      ('team.update.cap if new.cap < old.cap', 'UpdateAttribute(cap, team)', 'UPDATE', 'new', 'cap', true),
      ('team.update.id', 'InsertET(team)', 'UPDATE', 'new', 'id', false)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"id":' || kept.id::text
    || ',"cap":' || kept.cap::text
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
      ('player.delete if (old.age < 25) in total 596105181908 of old row', NULL, 'DELETE', 'old', '', true),
      ('player.insert if (new.age < 25)', 'InsertET(player)', 'INSERT', 'new', '', true),
      ('player.insert', NULL, 'INSERT', 'new', '', false),
      ('player.update.age if (new.age < 25)', 'UpdateAttribute(age, player)', 'UPDATE', 'new', 'age', true),
      ('player.update.age if (old.age < 25) in total 596105181908 of old row', NULL, 'UPDATE', 'old', 'age', true),
      ('player.update.id if (new.age < 25)', 'InsertET(player)', 'UPDATE', 'new', 'id', true),
      ('player.update.team_id if (new.age < 25)', 'InsertRT(player.team_id)', 'UPDATE', 'new', 'team_id', true),
      ('player.update.team_id if (old.age < 25) in total 596105181908 of old row', NULL, 'UPDATE', 'old', 'team_id', true)) AS kind(type, event, operation, side, changed, has_condition) ON kind.type = ANY (e.types)
      LEFT JOIN ROWS FROM (json_to_recordset(CASE kind.side WHEN 'new' THEN e.new_rows ELSE e.old_rows END) AS (id integer), jsonb_array_elements(e.old_rows::jsonb))
        AS t(id, ctid) ON true
      LEFT JOIN LATERAL (SELECT * FROM (SELECT ('{"age":' || kept.age::text
    || ',"id":' || kept.id::text
    || ',"team_id":' || coalesce(kept.team_id::text, 'null')
    || '}')::jsonb FROM public.player AS kept WHERE kept.id = t.id OFFSET 0) AS kept LIMIT 1) AS now(image) ON true
    ), history AS (
      SELECT *, bool_or(operation = 'INSERT') OVER row_history AS inserted,
        first_value(operation) OVER row_history = 'INSERT' OR false AS is_new,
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

CREATE OR REPLACE FUNCTION invariant_rules."settle_total d554e360"(number bigint, group_name text)
 RETURNS numeric
 LANGUAGE plpgsql
AS $function$
-- Moves a group's credits into its total, and returns that.
#variable_conflict use_variable
DECLARE
  result numeric;
  base record;
BEGIN
  SELECT kept.ctid AS place, kept.amount, kept.counted_by, kept.counted_in FROM invariant_rules."totals d554e360" AS kept
  WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch >= 0
    AND kept.total = number AND kept.of_group = group_name
  ORDER BY kept.epoch DESC LIMIT 1 INTO base;
  WITH taken AS (
    DELETE FROM invariant_rules."totals d554e360" AS credit WHERE credit.ctid = ANY (ARRAY(
      SELECT kept.ctid FROM invariant_rules."totals d554e360" AS kept
      WHERE kept.key = hashtextextended(group_name, number) AND kept.epoch = -1
        AND kept.total = number AND kept.of_group = group_name
      FOR UPDATE SKIP LOCKED))
    RETURNING credit.*)
  SELECT sum(kept.amount) INTO result FROM taken AS kept
  WHERE kept.counted_by = base.counted_by AND kept.counted_in = base.counted_in;
  IF result IS NULL THEN
    RETURN base.amount;
  END IF;
  UPDATE invariant_rules."totals d554e360" AS kept SET amount = CASE WHEN abs(kept.amount + result) < 'Infinity' THEN kept.amount + result END
  WHERE kept.ctid = base.place RETURNING kept.amount INTO result;
  RETURN result;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."sweep_locks d554e360"(most bigint)
 RETURNS void
 LANGUAGE plpgsql
 SET enable_seqscan TO 'off'
 SET plan_cache_mode TO 'force_generic_plan'
 SET enable_bitmapscan TO 'off'
 SET exit_on_error TO 'off'
AS $function$
-- Deletes some lock rows that no transaction needs any more.
#variable_conflict use_variable
DECLARE
  horizon bigint;
  swept_to bigint;
  swept bigint;
BEGIN
  IF NOT pg_try_advisory_xact_lock('invariant_rules."locks d554e360"'::regclass::oid::integer, 1) THEN
    RETURN;
  END IF;
  -- The row of epoch -2 notes the progress, which spares walking over dead rows.
  swept_to := coalesce((
    SELECT lock.holder::text::bigint FROM invariant_rules."locks d554e360" AS lock WHERE lock.epoch = -2 AND lock.key = 0), 0);
  IF txid_snapshot_xmin(txid_current_snapshot()) >> 12 <= swept_to THEN
    RETURN;
  END IF;
  horizon := invariant.oldest_epoch_in_use();
  IF horizon > swept_to THEN
    BEGIN
      DELETE FROM invariant_rules."locks d554e360" AS lock WHERE lock.ctid = ANY (ARRAY(
        SELECT old.ctid FROM invariant_rules."locks d554e360" AS old
        WHERE old.epoch >= swept_to AND old.epoch < horizon LIMIT most));
      GET DIAGNOSTICS swept = ROW_COUNT;
      IF swept < most THEN
        INSERT INTO invariant_rules."locks d554e360" VALUES (-2, 0, horizon::text::xid8)
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder;
      END IF;
    EXCEPTION WHEN serialization_failure THEN
      -- Another has swept since the snapshot.
      RETURN;
    END;
  END IF;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."take_locks d554e360"(epochs bigint[], keys bigint[])
 RETURNS void
 LANGUAGE plpgsql
AS $function$
-- Locks these keys. They come in order, so that two writers do not deadlock.
#variable_conflict use_variable
DECLARE
  this_epoch bigint;
  locks_taken bigint;
BEGIN
  -- A lock is taken by writing a row for the hash of a key. A rival waits for that row, or with an older
  -- snapshot gets 40001. An epoch is a run of 4096 transaction ids, and `epochs` has those of the writer
  -- and of its possible rivals. The row is written again unless this transaction has just done so, which
  -- its holder and its xmin tell.
  FOREACH this_epoch IN ARRAY epochs LOOP
    IF cardinality(keys) > 5000 THEN
      -- If none of the rows exists yet, a plain insert takes a third of the time.
      BEGIN
        INSERT INTO invariant_rules."locks d554e360" (epoch, key, holder)
        SELECT this_epoch, unnest(keys), pg_current_xact_id();
        GET DIAGNOSTICS locks_taken = ROW_COUNT;
      EXCEPTION WHEN unique_violation THEN
        INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
        SELECT this_epoch, unnest(keys), pg_current_xact_id()
        ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
        WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
        GET DIAGNOSTICS locks_taken = ROW_COUNT;
      END;
    ELSE
      INSERT INTO invariant_rules."locks d554e360" AS lock (epoch, key, holder)
      SELECT this_epoch, unnest(keys), pg_current_xact_id()
      ON CONFLICT (epoch, key) DO UPDATE SET holder = excluded.holder
      WHERE lock.holder <> excluded.holder OR age(lock.xmin) > 0;
      GET DIAGNOSTICS locks_taken = ROW_COUNT;
    END IF;
    -- On average, delete twice as many old rows as were added.
    IF locks_taken > (hashtext(clock_timestamp()::text) & 255) THEN
      PERFORM invariant_rules."sweep_locks d554e360"(2 * greatest(locks_taken, 256));
    END IF;
  END LOOP;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."totals_fail_0 FewJuniors"(arg1_id integer, arg2_total_1 numeric)
 RETURNS TABLE(is_found boolean)
 LANGUAGE sql
 STABLE
BEGIN ATOMIC
 SELECT true
    FROM ( SELECT
            FROM ( SELECT "totals_fail_0 FewJuniors".arg1_id AS id) given,
             team self,
             LATERAL ( SELECT count(*) AS size,
                     count(*) FILTER (WHERE (player.age < 25)) AS total_1
                    FROM player player
                   WHERE (("totals_fail_0 FewJuniors".arg2_total_1 IS NULL) AND (player.team_id = self.id))) counted
           WHERE ((self.id = given.id) AND ((counted.size >= 200) OR ((
                 CASE
                     WHEN ("totals_fail_0 FewJuniors".arg2_total_1 IS NULL) THEN counted.total_1
                     ELSE ("totals_fail_0 FewJuniors".arg2_total_1)::bigint
                 END > self.cap) IS TRUE)))) found;
END

CREATE OR REPLACE FUNCTION invariant_rules."totals_hold_0 FewJuniors"(key_1 integer)
 RETURNS boolean
 LANGUAGE plpgsql
AS $function$
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
--
-- Whether the rule surely holds for one group, whose lock the caller has.
#variable_conflict use_variable
DECLARE
  group_name text := ROW(key_1)::text;
  group_size bigint;
  may_keep boolean;
  total_1 numeric;
BEGIN
  IF num_nulls(key_1) > 0 THEN
    RETURN false;
  END IF;
  -- Try the kept totals, with their credits, and count small groups.
  total_1 := invariant_rules."settle_total d554e360"(596105181908, group_name);
  IF NOT EXISTS (SELECT FROM invariant_rules."totals_fail_0 FewJuniors"(key_1, total_1)) THEN
    RETURN true;
  END IF;
  -- Count the group, and keep its total if it is large.
  may_keep := pg_try_advisory_xact_lock_shared('invariant_rules."totals d554e360"'::regclass::oid::integer, 0);
  SELECT counted.* INTO group_size, total_1 FROM (
    SELECT count(*) AS size, count(*) FILTER (WHERE player.age < 25) AS total_1
    FROM public.player AS player
    WHERE player.team_id = $1) AS counted;
  PERFORM invariant_rules."keep_total d554e360"(596105181908, group_name,
    CASE WHEN may_keep AND group_size >= 200 THEN total_1 END);
  RETURN NOT EXISTS (SELECT FROM invariant_rules."totals_fail_0 FewJuniors"(key_1, total_1));
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations FewJuniors"(at_most bigint, of_part integer)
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
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
--
-- Lists the violations, for the rule's owner.
#variable_conflict use_variable
BEGIN
  RETURN QUERY EXECUTE $sql$WITH violations AS MATERIALIZED (
    SELECT v.key, v.label, v.detail, v.location FROM invariant_rules."rule FewJuniors" AS v
    WHERE v.part = $2)
  SELECT * FROM violations LIMIT $1$sql$
  USING at_most, of_part;
END
$function$

CREATE OR REPLACE FUNCTION invariant_rules."violations_if_allowed FewJuniors"(at_most bigint, of_part integer)
 RETURNS TABLE(key jsonb, label text, detail text, location text)
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'pg_temp'
 SET row_security TO 'off'
 SET gin_fuzzy_search_limit TO '0'
AS $function$
-- context Team inv FewJuniors: self.players->select(age < 25)->size() <= self.cap
--
-- Lists the violations, for any role that may read all that the rule reads.
#variable_conflict use_variable
BEGIN
  IF NOT (invariant.caller_may_read('public.player'::regclass, ARRAY['id', 'team_id', 'age']::text[])
    AND invariant.caller_may_read('public.team'::regclass, ARRAY['id', 'cap']::text[])) THEN
    PERFORM invariant.refuse_check('FewJuniors');
  END IF;
  RETURN QUERY SELECT * FROM invariant_rules."violations FewJuniors"(at_most, of_part);
END
$function$

CREATE TRIGGER invariant_d554e360_7feb83_inserts AFTER INSERT ON public.team REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 7feb83 team"('cacf59a56c')

CREATE TRIGGER invariant_d554e360_7feb83_truncate AFTER TRUNCATE ON public.team FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 7feb83 team"('d92a4e615c')

CREATE TRIGGER invariant_d554e360_7feb83_update AFTER UPDATE OF cap, id ON public.team FOR EACH ROW WHEN ((NOT record_image_eq(ROW(old.cap, old.id), ROW(new.cap, new.id)))) EXECUTE FUNCTION invariant_rules."capture d554e360 7feb83 team"('ac687d8e71')

CREATE TRIGGER invariant_d554e360_c1e2a0_deletes AFTER DELETE ON public.player REFERENCING OLD TABLE AS old_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('038529c48f')

CREATE TRIGGER invariant_d554e360_c1e2a0_inserts AFTER INSERT ON public.player REFERENCING NEW TABLE AS new_table FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('f3180d63cc')

CREATE TRIGGER invariant_d554e360_c1e2a0_replica AFTER INSERT OR DELETE OR UPDATE ON public.player FOR EACH ROW EXECUTE FUNCTION invariant_rules."bypass d554e360"('4a69991a21')

CREATE TRIGGER invariant_d554e360_c1e2a0_replica_truncate AFTER TRUNCATE ON public.player FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."bypass d554e360"('ac2aee88de')

CREATE TRIGGER invariant_d554e360_c1e2a0_truncate AFTER TRUNCATE ON public.player FOR EACH STATEMENT EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('f73eede184')

CREATE TRIGGER invariant_d554e360_c1e2a0_update AFTER UPDATE OF age, id, team_id ON public.player FOR EACH ROW WHEN (((NOT record_image_eq(ROW(old.age, old.id, old.team_id), ROW(new.age, new.id, new.team_id))) AND ((new.age < 25) OR (old.age < 25)))) EXECUTE FUNCTION invariant_rules."capture d554e360 c1e2a0 player"('48711d9260')

CREATE VIEW invariant_rules."rows FewJuniors" AS
 SELECT violation.key,
    violation.label,
    violation.detail,
    violation.location,
    0 AS part,
    violation.key_1
   FROM ( SELECT jsonb_build_object('id', self.id) AS key,
            format('Key (id)=(%s)'::text, self.id) AS label,
            (((('self.players->...->size() is '::text || (( SELECT count(*) AS value
                   FROM player player
                  WHERE ((player.team_id = self.id) AND (player.age < 25))))::text) || ', but '::text) || ('self.cap is '::text || (self.cap)::text)) || '.'::text) AS detail,
            NULL::text AS location,
            self.id AS key_1
           FROM team self
          WHERE (( SELECT count(*) AS value
                   FROM player player
                  WHERE ((player.team_id = self.id) AND (player.age < 25))) > self.cap)) violation;

CREATE VIEW invariant_rules."rule FewJuniors" AS
 WITH uses_1 AS (
         SELECT player.id,
            NULL::integer AS int4,
            player.team_id,
            NULL::integer AS int4,
            player.age,
            NULL::integer AS int4
           FROM player
        ), uses_2 AS (
         SELECT team.id,
            NULL::integer AS int4,
            team.cap,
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
            (((('self.players->...->size() is '::text || (COALESCE(per_player.value, (0)::bigint))::text) || ', but '::text) || ('self.cap is '::text || (self.cap)::text)) || '.'::text) AS detail,
            NULL::text AS location,
            self.id AS key_1
           FROM (team self
             LEFT JOIN ( SELECT player.team_id AS key_1,
                    count(*) AS value
                   FROM player player
                  WHERE (player.age < 25)
                  GROUP BY player.team_id) per_player ON ((per_player.key_1 = self.id)))
          WHERE (COALESCE(per_player.value, (0)::bigint) > self.cap)) violation;
