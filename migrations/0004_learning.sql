ALTER TABLE clients ADD learn boolean NOT NULL DEFAULT false;
-- A learnt recording came from an attempt, and no admin has seen it.
ALTER TABLE recordings ADD learnt boolean NOT NULL DEFAULT false;

-- Refused verifications that their client may still confirm, each with its probe. The claimed id may be nobody's.
CREATE TABLE attempts (
    id         text COLLATE "C" PRIMARY KEY,
    user_id    text COLLATE "C" NOT NULL,
    -- As in `lockouts`.
    phantom    boolean NOT NULL,
    client_id  text COLLATE "C" NOT NULL,
    sensor     text COLLATE "C" NOT NULL,
    sealed     bytea NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON attempts (expires_at);
CREATE INDEX ON attempts (user_id);
ALTER TABLE attempts ALTER sealed SET STORAGE EXTERNAL;
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON attempts FOR EACH ROW EXECUTE FUNCTION require_current_master_key();

-- Triggers, so that they also hold when a replica of release 1 deletes.
CREATE FUNCTION erase_attempts() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_TABLE_NAME = 'users' THEN
        DELETE FROM attempts WHERE user_id = OLD.id;
    ELSE
        DELETE FROM attempts WHERE client_id = OLD.id;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER erase_attempts AFTER DELETE ON users FOR EACH ROW EXECUTE FUNCTION erase_attempts();
CREATE TRIGGER erase_attempts AFTER DELETE ON clients FOR EACH ROW EXECUTE FUNCTION erase_attempts();
