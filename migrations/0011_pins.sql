ALTER TABLE clients ADD pin text NOT NULL DEFAULT 'off', ADD pin_far float8 NOT NULL DEFAULT 0.05;

-- Each user's PIN, as a salted hash.
CREATE TABLE pins (
    user_id text COLLATE "C" PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    sealed  bytea NOT NULL
);

-- Failed PINs are counted apart from failed recordings, whose count a confirmation or an enrolment clears.
CREATE TABLE pin_lockouts (LIKE lockouts INCLUDING ALL);

-- Attempts that wait for a PIN. `user_id` is the claim, which may be nobody's id, and is null in an identification.
CREATE TABLE pin_attempts (
    id         text COLLATE "C" PRIMARY KEY,
    user_id    text COLLATE "C",
    client_id  text COLLATE "C" NOT NULL REFERENCES clients ON DELETE CASCADE,
    sensor     text COLLATE "C" NOT NULL,
    reader     text COLLATE "C" REFERENCES readers ON DELETE CASCADE,
    tries_left integer NOT NULL,
    sealed     bytea NOT NULL,
    expires_at timestamptz NOT NULL
);
ALTER TABLE pin_attempts ALTER sealed SET STORAGE EXTERNAL;

CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON pins FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON pin_attempts FOR EACH ROW EXECUTE FUNCTION require_current_master_key();

-- A trigger, so that it also holds when a replica of release 2 deletes.
CREATE FUNCTION erase_pin_traces() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM pin_lockouts WHERE user_id = OLD.id;
    DELETE FROM pin_attempts WHERE user_id = OLD.id;
    RETURN NULL;
END $$;
CREATE TRIGGER erase_pin_traces AFTER DELETE ON users FOR EACH ROW EXECUTE FUNCTION erase_pin_traces();
