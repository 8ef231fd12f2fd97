-- A login that sealed its fingerprint just before the master key was switched may still commit, until this time.
ALTER TABLE state ADD old_key_seals_until timestamptz;

CREATE OR REPLACE FUNCTION require_current_master_key() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NOT (SELECT substring(NEW.sealed FOR 8) IN (master_key, CASE WHEN clock_timestamp() < old_key_seals_until THEN old_master_key END) IS TRUE FROM state) THEN
        RAISE EXCEPTION 'sealed under a master key that has been rotated out';
    END IF;
    RETURN NEW;
END $$;
