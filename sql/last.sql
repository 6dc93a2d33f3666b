
-- What a fresh install creates after the numbered files.

CREATE EVENT TRIGGER invariant_before_command ON ddl_command_start WHEN TAG IN ('ALTER TABLE', 'DROP INDEX')
EXECUTE FUNCTION invariant.refuse_concurrently();
CREATE EVENT TRIGGER invariant_after_command ON ddl_command_end
EXECUTE FUNCTION invariant.after_command();
CREATE EVENT TRIGGER invariant_after_drop ON sql_drop
EXECUTE FUNCTION invariant.after_drop();
