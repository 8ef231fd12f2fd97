-- `source` is the client whose attempt left the fingerprint, or 'an admin', which no client's id can be. It is empty for
-- an earlier release's, whose age counts from this migration.
ALTER TABLE fingerprints ADD source text COLLATE "C" NOT NULL DEFAULT '', ADD created_at timestamptz NOT NULL DEFAULT now();

-- Each source has a share of a user's history, and loses its own oldest fingerprints past that. Its newest always stays.
CREATE FUNCTION trim_history() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    for_enrolments CONSTANT integer := 128 * 1024;
    for_a_client CONSTANT integer := 64 * 1024;
    for_all_clients CONSTANT integer := 192 * 1024;
BEGIN
    WITH history AS (
        SELECT serial, source, row_number() OVER newest_first AS place, sum(octet_length(sealed)) OVER newest_first AS bytes
        FROM fingerprints WHERE user_id = NEW.user_id AND source <> ''
        WINDOW newest_first AS (PARTITION BY source ORDER BY serial DESC)
    ), clients AS (
        SELECT greatest(count(*), 1) AS count FROM history WHERE place = 1 AND source <> 'an admin'
    ), excess AS (
        SELECT serial FROM history, clients WHERE place > 1
            AND bytes > CASE source WHEN 'an admin' THEN for_enrolments ELSE least(for_a_client, for_all_clients / count) END
    )
    -- A row that a rotation of the master key holds is left for the next time.
    DELETE FROM fingerprints WHERE user_id = NEW.user_id AND serial IN (
        SELECT serial FROM fingerprints WHERE user_id = NEW.user_id AND serial IN (TABLE excess) FOR UPDATE SKIP LOCKED
    );
    RETURN NULL;
END $$;

-- Most logins add so little that they need not look.
CREATE TRIGGER trim_history AFTER INSERT ON fingerprints FOR EACH ROW
    WHEN (NEW.serial % 16 = 0 OR octet_length(NEW.sealed) > 2048) EXECUTE FUNCTION trim_history();
