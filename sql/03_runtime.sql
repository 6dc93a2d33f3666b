
-- Helpers that generated code calls while a transaction writes. None of them uses Python.
-- A compiled script has its own copy. Dumps of earlier releases call them, so signatures stay.

CREATE OR REPLACE FUNCTION @RUNTIME@.may_read(role name, relation regclass, columns text[]) RETURNS boolean
LANGUAGE sql STABLE
RETURN (
  SELECT (has_table_privilege(role, relation, 'SELECT') OR columns IS NOT NULL AND NOT EXISTS (
      SELECT FROM unnest(columns) AS wanted
      WHERE NOT has_column_privilege(role, relation, wanted, 'SELECT'))
      AND has_any_column_privilege(role, relation, 'SELECT'))
    AND has_schema_privilege(role, c.relnamespace, 'USAGE')
    AND (NOT c.relrowsecurity OR r.rolsuper OR r.rolbypassrls
      OR pg_has_role(role, c.relowner, 'USAGE') AND NOT c.relforcerowsecurity)
  FROM pg_class c, pg_roles r WHERE c.oid = relation AND r.rolname = role);
COMMENT ON FUNCTION @RUNTIME@.may_read IS
  'Whether a role could select these columns, or with null all columns, of every row.';

CREATE OR REPLACE FUNCTION @RUNTIME@.caller_may_read(relation regclass, columns text[]) RETURNS boolean
LANGUAGE sql STABLE
RETURN @RUNTIME@.may_read(
  coalesce(nullif(current_setting('role'), 'none')::name, session_user), relation, columns);
COMMENT ON FUNCTION @RUNTIME@.caller_may_read IS
  'Whether the role of the session could select these columns, even inside a SECURITY DEFINER function.';

CREATE OR REPLACE FUNCTION @RUNTIME@.refuse_check(rule text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RAISE insufficient_privilege USING
    MESSAGE = format('permission denied to check constraint "%s"', rule),
    DETAIL = 'You need SELECT on everything that the constraint reads, and row-level security must hide no row from you.';
END $$;
COMMENT ON FUNCTION @RUNTIME@.refuse_check IS 'Raises the error for a check that is not allowed.';

CREATE OR REPLACE FUNCTION @RUNTIME@.hide_error(rule text, state text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RAISE USING ERRCODE = state, MESSAGE = format('constraint "%s" could not be evaluated', rule),
    DETAIL = 'The error is not shown, since it may quote values that you may not read.';
END $$;
COMMENT ON FUNCTION @RUNTIME@.hide_error IS 'Raises an error in the place of one that could leak a value.';

CREATE OR REPLACE FUNCTION @RUNTIME@.for_the_client(words text) RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN getdatabaseencoding() = 'UTF8' AND pg_client_encoding() NOT IN ('UTF8', 'SQL_ASCII')
  THEN replace(words, convert_from(decode('c2b2', 'hex'), 'UTF8'), '2') ELSE words END;
COMMENT ON FUNCTION @RUNTIME@.for_the_client IS 'Respells units such as square metres, so that any client encoding can show them.';

CREATE OR REPLACE FUNCTION @RUNTIME@.describe(rule text, relation regclass, label text, reason text)
RETURNS @RUNTIME@.violation LANGUAGE sql STABLE
RETURN (
  SELECT ROW(rule, coalesce(names[1], ''), coalesce(names[2], ''),
    CASE WHEN relation IS NULL THEN format('constraint "%s" is violated', rule)
      ELSE format('row in table "%s" violates constraint "%s"', names[2], rule) END,
    @RUNTIME@.for_the_client(coalesce(label || ': ' || reason, label || '.', reason,
      'The values are not shown, since you may not read them.')))::@RUNTIME@.violation
  FROM coalesce((pg_identify_object_as_address('pg_class'::regclass, relation, 0)).object_names) AS names);
COMMENT ON FUNCTION @RUNTIME@.describe IS 'Words a violation as PostgreSQL words its own.';

-- These two keep a list of the statements that are under way, so that an immediate check waits for
-- the last. The list only decides when the check runs: whatever it says, the check runs by commit.

CREATE OR REPLACE FUNCTION @RUNTIME@.begin_statement() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  list text := 'invariant.open_' || TG_ARGV[0];
  ignored text := set_config(
    list, ' ' || TG_RELID || TG_OP || coalesce(current_setting(list, true), ''), true);
BEGIN
  RETURN NULL;
END $$;
COMMENT ON FUNCTION @RUNTIME@.begin_statement IS 'Notes that a statement has begun.';

CREATE OR REPLACE FUNCTION @RUNTIME@.end_statement() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  list text := 'invariant.open_' || TG_ARGV[0];
  waiting text := 'invariant.waiting_' || TG_ARGV[0];
  remaining text := set_config(
    list, regexp_replace(coalesce(current_setting(list, true), ''), ' ' || TG_RELID || TG_OP, ''), true);
BEGIN
  IF TG_ARGV[1] = 'check' THEN
    PERFORM @RUNTIME@.check_now(TG_ARGV[0]);
  ELSIF remaining = '' AND (TG_ARGV[1] = 'immediate' OR current_setting(waiting, true) = 'on') THEN
    PERFORM set_config(waiting, '', true);
    EXECUTE format('SET CONSTRAINTS @RULES@.%I IMMEDIATE', 'invariant_' || TG_ARGV[0] || '_check');
  END IF;
  RETURN NULL;
END $$;
COMMENT ON FUNCTION @RUNTIME@.end_statement IS 'Runs the checks that waited for a statement to end.';

CREATE OR REPLACE FUNCTION @RUNTIME@.check_now(queue text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF pg_catalog.current_setting(pg_catalog.concat('invariant.last_', queue), true) OPERATOR(pg_catalog.<>) ''
    AND coalesce(pg_catalog.current_setting(pg_catalog.concat('invariant.open_', queue), true), '') OPERATOR(pg_catalog.=) ''
  THEN
    EXECUTE pg_catalog.format(
      'SET CONSTRAINTS @RULES@.%1$I IMMEDIATE; SET CONSTRAINTS @RULES@.%1$I DEFERRED',
      pg_catalog.concat('invariant_', queue, '_check'));
  END IF;
END $$;
COMMENT ON FUNCTION @RUNTIME@.check_now IS 'Checks the events of immediate constraints, unless a statement is still running.';

CREATE OR REPLACE FUNCTION @RUNTIME@.may_postpone(attempt integer) RETURNS boolean LANGUAGE sql STABLE
RETURN attempt < 4 AND EXISTS (
  SELECT FROM pg_constraint WHERE contype = 't' AND condeferrable
    AND conname !~ '^(invariant_|require_keys$)');
COMMENT ON FUNCTION @RUNTIME@.may_postpone IS
  'Whether a failed check should run again, after deferred triggers that may mend the violation.';

CREATE OR REPLACE FUNCTION @RUNTIME@.as_tid(written text) RETURNS tid LANGUAGE sql IMMUTABLE
RETURN CASE WHEN written ~ '^[(][0-9]{1,9},[0-9]{1,4}[)]$' THEN written::tid END;
COMMENT ON FUNCTION @RUNTIME@.as_tid IS 'The address of an event, or null if the text is none.';

CREATE OR REPLACE FUNCTION @RUNTIME@.is_own_write(writer text) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  own bigint := pg_current_xact_id_if_assigned()::text;
  later_by bigint := (writer::bigint - own) & 4294967295;
BEGIN
  IF later_by IS NULL OR later_by NOT BETWEEN 1 AND 2147483647 THEN
    RETURN later_by IS NOT DISTINCT FROM 0;
  END IF;
  BEGIN
    RETURN pg_xact_status((own + later_by)::text::xid8) = 'in progress';  -- a subtransaction
  EXCEPTION WHEN invalid_parameter_value THEN
    RETURN false;  -- a frozen row, whose id only seems to be in the future
  END;
END $$;
COMMENT ON FUNCTION @RUNTIME@.is_own_write IS 'Whether this transaction wrote the visible row that has this xmin.';

CREATE OR REPLACE FUNCTION @RUNTIME@.defer_keys_to_supertypes(relation regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  keys text := (
    SELECT string_agg(DISTINCT format('%s.%I', f.connamespace::regnamespace, f.conname), ', ')
    FROM pg_trigger t JOIN pg_constraint f ON f.oid = t.tgconstraint
    WHERE t.tgrelid = relation AND t.tginitdeferred AND f.contype = 'f'
      AND EXISTS (
        SELECT FROM pg_index i
        WHERE i.indrelid = f.conrelid AND i.indisunique AND (i.indkey::int2[])[0:i.indnkeyatts - 1] <@ f.conkey)
      -- SET CONSTRAINTS goes by name, and fails on a namesake that cannot be deferred.
      AND NOT EXISTS (
        SELECT FROM pg_constraint other
        WHERE other.conname = f.conname AND other.connamespace = f.connamespace AND NOT other.condeferrable));
BEGIN
  IF keys IS NOT NULL THEN
    EXECUTE format('SET CONSTRAINTS %s DEFERRED', keys);
  END IF;
END $$;
COMMENT ON FUNCTION @RUNTIME@.defer_keys_to_supertypes IS
  'Lets repairs go first even after SET CONSTRAINTS ALL IMMEDIATE.';

-- It has no SET clause, so its settings last until the queue's function, which has, returns.
CREATE OR REPLACE FUNCTION @RUNTIME@.plan_for_many() RETURNS void LANGUAGE sql
BEGIN ATOMIC
  SELECT set_config('plan_cache_mode', 'force_custom_plan', true),
    set_config('enable_seqscan', 'on', true);
END;
COMMENT ON FUNCTION @RUNTIME@.plan_for_many IS 'Makes PostgreSQL plan the rest of a check for the actual number of rows.';

CREATE OR REPLACE FUNCTION @RUNTIME@.plan_for_few() RETURNS void LANGUAGE sql
BEGIN ATOMIC
  SELECT set_config('plan_cache_mode', 'force_generic_plan', true),
    set_config('enable_seqscan', 'off', true);
END;
COMMENT ON FUNCTION @RUNTIME@.plan_for_few IS 'Goes back to cached plans that use indexes.';

CREATE OR REPLACE FUNCTION @RUNTIME@.scan_is_cheaper(scan regclass, by_row regclass, context regclass, keys integer)
RETURNS boolean LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  plans json[];
  plan json;
  relation regclass;
BEGIN
  FOREACH relation IN ARRAY ARRAY[scan, by_row, context] LOOP
    EXECUTE format('EXPLAIN (FORMAT JSON) SELECT FROM %s', relation) INTO plan;
    plans := plans || (plan -> 0 -> 'Plan');
  END LOOP;
  RETURN (plans[1] ->> 'Total Cost')::float8
    < (plans[2] ->> 'Total Cost')::float8 * keys / greatest((plans[3] ->> 'Plan Rows')::float8, 1);
END $$;
COMMENT ON FUNCTION @RUNTIME@.scan_is_cheaper IS
  'Whether the planner expects one pass over the tables to beat checking so many rows one by one.';

CREATE OR REPLACE FUNCTION @RUNTIME@.require_current_snapshot(relations regclass[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- pg_class is read through the snapshot, and pg_relation_filenode is not. The snapshot holds
  -- two rows for a table if this transaction has changed it after another did.
  IF EXISTS (
    WITH RECURSIVE family(oid) AS (
      SELECT unnest(relations)::oid
      UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid)
    SELECT FROM family
    WHERE ARRAY(SELECT DISTINCT relfilenode FROM pg_class c WHERE c.oid = family.oid)
      <> ARRAY[coalesce(pg_relation_filenode(family.oid), 0)])
  THEN
    RAISE serialization_failure USING
      MESSAGE = 'could not serialize access due to a concurrent change of a constraint or its tables',
      HINT = 'The transaction might succeed if retried.';
  END IF;
END $$;
COMMENT ON FUNCTION @RUNTIME@.require_current_snapshot IS
  'Fails if one of the tables was created, truncated or rewritten after the snapshot was taken.';

CREATE OR REPLACE FUNCTION @RUNTIME@.has_unique_key(relation regclass, columns text[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  -- The keys of a table with inheriting tables do not span them, and the planner knows that.
  RETURN EXISTS (
    SELECT FROM pg_catalog.pg_index
    WHERE indrelid = relation AND indisunique AND indimmediate AND indisvalid AND indpred IS NULL
      AND (indkey::int2[])[0:indnkeyatts - 1] <@ ARRAY(
        SELECT attnum FROM pg_catalog.pg_attribute WHERE attrelid = relation AND attname = ANY (columns::name[]))
      AND (SELECT relkind = 'p' OR NOT relhassubclass FROM pg_catalog.pg_class WHERE oid = relation));
END $$;
COMMENT ON FUNCTION @RUNTIME@.has_unique_key IS 'Whether the planner may take rows with equal values in these columns to be one.';

CREATE OR REPLACE FUNCTION @RUNTIME@.refuse_stale_row() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  RAISE serialization_failure USING
    MESSAGE = 'could not serialize access due to concurrent delete', HINT = 'The transaction might succeed if retried.';
END $$;
COMMENT ON FUNCTION @RUNTIME@.refuse_stale_row IS 'Raises the error for a snapshot that holds two rows with one key.';

CREATE OR REPLACE FUNCTION @RUNTIME@.require_no_lost_locks(locks regclass) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  horizon xid8 := coalesce(
    pg_sequence_last_value('@RUNTIME@.first_since_crash'),
    setval('@RUNTIME@.first_since_crash', pg_current_xact_id()::text::bigint))::text;
  older xid8;
BEGIN
  FOR older IN SELECT x FROM pg_snapshot_xip(pg_current_snapshot()) AS x WHERE x < horizon LOOP
    IF EXISTS (
      SELECT FROM pg_locks own JOIN pg_locks held USING (virtualtransaction)
      WHERE own.transactionid = older::xid AND own.pid IS NULL AND own.granted
        AND held.relation = locks)
      OR pg_xact_status(older) = 'committed'
    THEN
      RAISE serialization_failure USING
        MESSAGE = 'could not serialize access due to a transaction that was prepared before a crash',
        HINT = 'Commit or roll back the old transactions in pg_prepared_xacts, and retry.';
    END IF;
  END LOOP;
END $$;
COMMENT ON FUNCTION @RUNTIME@.require_no_lost_locks IS
  'Fails while a transaction that was prepared before a crash may hold locks that are gone.';

CREATE OR REPLACE FUNCTION @RUNTIME@.require_all_rows_visible(relation regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF current_setting('transaction_isolation') NOT LIKE 'read %' AND pg_relation_size(relation) > 0 THEN
    RAISE feature_not_supported USING
      MESSAGE = format('cannot truncate table %s at this isolation level', relation),
      DETAIL = 'A constraint checks each deleted row, and the transaction''s snapshot may lack some.',
      HINT = 'Use DELETE, or BEGIN ISOLATION LEVEL READ COMMITTED.';
  END IF;
END $$;
COMMENT ON FUNCTION @RUNTIME@.require_all_rows_visible IS 'Fails if TRUNCATE could remove rows unseen.';

-- The transition tables of MERGE lack a moved row, and the row that is recorded before the move lacks
-- what a BEFORE INSERT trigger then does to it. Only a statement's text tells MERGE from UPDATE.
CREATE OR REPLACE FUNCTION @RUNTIME@.require_move_is_seen(relation regclass, context text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET standard_conforming_strings = on AS $$
DECLARE
  callers text := substring(context FROM ' at GET DIAGNOSTICS\n(.*)');
  is_known boolean := callers LIKE 'SQL statement "%' OR context !~ '\n';
  words text := coalesce(callers, current_query());
BEGIN
  IF is_known AND words !~* '\mmerge\s*(into\M|--|/[*])'
    AND split_part(words, E'"\nPL/pgSQL', 1) !~* '\mexecute\M(?!'')'
  THEN
    RETURN;
  END IF;
  RAISE feature_not_supported USING
    MESSAGE = format('cannot judge this change of the partition key of table %s', pg_partition_root(relation)),
    DETAIL = 'A BEFORE INSERT trigger, or a partition''s own generated column, could change the moved row.'
      ' Under MERGE, a constraint would not see that.',
    HINT = 'Use a plain UPDATE, sent by the client or as a statement of its own in PL/pgSQL.';
END $$;
COMMENT ON FUNCTION @RUNTIME@.require_move_is_seen IS 'Fails if a row could change unseen while it moves between partitions.';

-- Locks are rows, for a key in an epoch of 4096 transaction ids: see codegen/locks.py.

-- Only a restart changes the setting, so a plan may hold the answer.
CREATE OR REPLACE FUNCTION @RUNTIME@.can_prepare() RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN current_setting('max_prepared_transactions') <> '0';
COMMENT ON FUNCTION @RUNTIME@.can_prepare IS 'Whether this server allows prepared transactions.';

CREATE OR REPLACE FUNCTION @RUNTIME@.rival_epochs(locks regclass) RETURNS bigint[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  own bigint := txid_current() >> 12;
  seen txid_snapshot := txid_current_snapshot();
BEGIN
  IF @RUNTIME@.can_prepare() THEN
    PERFORM @RUNTIME@.require_no_lost_locks(locks);
  END IF;
  IF txid_snapshot_xmin(seen) >> 12 = own THEN
    RETURN ARRAY[own];
  END IF;
  RETURN ARRAY(
    SELECT epoch FROM (
      SELECT running >> 12 FROM txid_snapshot_xip(seen) AS running
      UNION SELECT generate_series(least(txid_snapshot_xmax(seen) >> 12, own), own)) AS unseen(epoch)
    WHERE epoch <= own ORDER BY epoch);
END $$;
COMMENT ON FUNCTION @RUNTIME@.rival_epochs IS
  'This transaction''s epoch, and those of older ones that it cannot see. Fails if a crash lost their locks.';

-- PostgreSQL inlines this, so the usual case makes no call.
CREATE OR REPLACE FUNCTION @RUNTIME@.lock_epochs(locks regclass) RETURNS bigint[] LANGUAGE sql
RETURN CASE WHEN NOT @RUNTIME@.can_prepare() AND txid_snapshot_xmin(txid_current_snapshot()) >> 12 = txid_current() >> 12
  THEN ARRAY[txid_current() >> 12] ELSE @RUNTIME@.rival_epochs(locks) END;
COMMENT ON FUNCTION @RUNTIME@.lock_epochs IS 'The epochs in which this transaction must take a lock.';

CREATE OR REPLACE FUNCTION @RUNTIME@.oldest_epoch_in_use() RETURNS bigint LANGUAGE sql
RETURN (
  SELECT least(txid_snapshot_xmin(txid_current_snapshot()),
    txid_current() - max(age(backend_xmin) - age(pg_current_xact_id()::xid))) >> 12
  FROM pg_stat_get_activity(NULL) WHERE datid = (SELECT oid FROM pg_database WHERE datname = current_database()));
COMMENT ON FUNCTION @RUNTIME@.oldest_epoch_in_use IS 'No snapshot of this database is older, so no one will lock an earlier epoch.';

CREATE OR REPLACE FUNCTION @RUNTIME@.create_queue_trigger(schema name, queue text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- A queue's name begins with b if its rules are DEFERRABLE INITIALLY IMMEDIATE. check_now fires the immediate ones.
  EXECUTE format(
    'CREATE CONSTRAINT TRIGGER %3$I AFTER INSERT OR UPDATE ON %1$I.%2$I DEFERRABLE INITIALLY %5$s'
    ' FOR EACH ROW EXECUTE FUNCTION %1$I.%4$I();'
    'COMMENT ON TRIGGER %3$I ON %1$I.%2$I IS ''Has the constraints of this queue check the events.'' ',
    schema, 'events ' || queue, 'invariant_' || queue || '_check', 'check_events ' || queue,
    CASE WHEN queue LIKE 'b%' THEN 'IMMEDIATE' ELSE 'DEFERRED' END);
END $$;
COMMENT ON FUNCTION @RUNTIME@.create_queue_trigger IS 'Creates the deferred trigger that checks a queue''s events.';

CREATE OR REPLACE FUNCTION @RUNTIME@.create_queue(schema name, queue text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET default_table_access_method = heap AS $$
BEGIN
  EXECUTE format($ddl$
    CREATE UNLOGGED TABLE %1$I.%2$I (
      types text[] NOT NULL, rules text[] NOT NULL, new_rows json, old_rows json,
      previous text DEFAULT current_setting(%4$L, true), attempt integer NOT NULL DEFAULT 0, reminder_of tid,
      statement_start timestamptz NOT NULL DEFAULT statement_timestamp())
    WITH (vacuum_truncate = off, toast.vacuum_truncate = off);
    ALTER TABLE %1$I.%2$I ALTER new_rows SET STORAGE EXTERNAL, ALTER old_rows SET STORAGE EXTERNAL;
    COMMENT ON TABLE %1$I.%2$I IS 'Changes that wait to be checked. No row is ever committed.';
    CREATE UNLOGGED TABLE %1$I.%3$I (epoch bigint, key bigint, holder xid8 NOT NULL, PRIMARY KEY (epoch, key))
    WITH (fillfactor = 80, vacuum_truncate = off);
    COMMENT ON TABLE %1$I.%3$I IS 'Locks. Writers that could break a constraint together update the same row here, and so take turns.'$ddl$,
    schema, 'events ' || queue, 'locks ' || queue, 'invariant.last_' || queue);
  PERFORM @RUNTIME@.create_queue_trigger(schema, queue);
END $$;
COMMENT ON FUNCTION @RUNTIME@.create_queue IS 'Creates the tables of a queue.';
