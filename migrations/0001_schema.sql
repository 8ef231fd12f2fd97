-- Columns named `sealed` hold ciphertext under the master key, bound to their row.
-- Their first eight bytes name that key.

CREATE TABLE models (
    id           text PRIMARY KEY,
    name         text NOT NULL,
    file         bytea NOT NULL,
    activated_at timestamptz
);

CREATE TABLE state (
    single          boolean PRIMARY KEY DEFAULT true CHECK (single),
    master_key      bytea NOT NULL,
    -- Set while a rotation is unfinished.
    old_master_key  bytea,
    model           text NOT NULL REFERENCES models,
    -- What HEARTGATE_MODEL last named. Only a change of that setting changes the model,
    -- so a restart does not undo a rollback.
    requested_model text NOT NULL,
    -- Counts changes to users. Its row lock makes them commit in order, so replicas miss none.
    revision        bigint NOT NULL DEFAULT 0
);

CREATE TABLE admin_keys (
    hash       bytea PRIMARY KEY,
    name       text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    revoked_at timestamptz
);
CREATE UNIQUE INDEX ON admin_keys (name) WHERE revoked_at IS NULL;

CREATE TABLE clients (
    id                text COLLATE "C" PRIMARY KEY,
    key_hash          bytea NOT NULL UNIQUE,
    "group"           text,
    audience          text NOT NULL,
    verify_far        float8 NOT NULL,
    identify_far      float8,
    token_ttl         integer NOT NULL,
    rate_limit        integer NOT NULL,
    identify_failures integer NOT NULL,
    created_at        timestamptz NOT NULL DEFAULT now()
);

-- Each count covers the minute from its `since`.
CREATE TABLE client_usage (
    client_id      text COLLATE "C" PRIMARY KEY REFERENCES clients ON DELETE CASCADE,
    attempts       integer NOT NULL DEFAULT 0,
    attempts_since timestamptz NOT NULL DEFAULT '-infinity',
    failures       integer NOT NULL DEFAULT 0,
    failures_since timestamptz NOT NULL DEFAULT '-infinity'
) WITH (fillfactor = 20);

CREATE TABLE users (
    id         text COLLATE "C" PRIMARY KEY,
    number     bigint GENERATED ALWAYS AS IDENTITY,
    name       text,
    groups     text[] NOT NULL,
    disabled   boolean NOT NULL DEFAULT false,
    revision   bigint NOT NULL DEFAULT 0,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON users (revision);

CREATE TABLE removed_users (
    revision bigint PRIMARY KEY,
    number   bigint NOT NULL
);

CREATE TABLE recordings (
    id         uuid PRIMARY KEY,
    user_id    text COLLATE "C" NOT NULL REFERENCES users ON DELETE CASCADE,
    summary    jsonb NOT NULL,
    sealed     bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON recordings (user_id);
ALTER TABLE recordings ALTER sealed SET STORAGE EXTERNAL;

CREATE TABLE templates (
    user_id text COLLATE "C" REFERENCES users ON DELETE CASCADE,
    model   text,
    sealed  bytea NOT NULL,
    PRIMARY KEY (user_id, model)
);

-- One for each recording that was enrolled or accepted. A writer takes the serial after the last
-- that it compared with, so of two copies sent at once, one meets the other here.
CREATE TABLE fingerprints (
    user_id text COLLATE "C" REFERENCES users ON DELETE CASCADE,
    serial  integer,
    sealed  bytea NOT NULL,
    PRIMARY KEY (user_id, serial)
);

-- An id that the caller cannot see (unknown, or outside its group) locks as a phantom, apart from any real user.
CREATE TABLE lockouts (
    user_id      text COLLATE "C",
    phantom      boolean,
    failures     integer NOT NULL,
    locked_until timestamptz NOT NULL,
    PRIMARY KEY (user_id, phantom)
) WITH (fillfactor = 70);

CREATE TABLE signing_keys (
    id         text PRIMARY KEY,
    sealed     bytea NOT NULL,
    retired_at timestamptz
);
CREATE UNIQUE INDEX ON signing_keys ((true)) WHERE retired_at IS NULL;

-- A token is active while its row is here.
CREATE TABLE tokens (
    id         uuid PRIMARY KEY,
    user_id    text COLLATE "C" NOT NULL,
    client_id  text COLLATE "C" NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON tokens (user_id);

CREATE TABLE audit (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at         timestamptz NOT NULL DEFAULT now(),
    action     text NOT NULL,
    outcome    text NOT NULL,
    reason     text,
    admin      text,
    client_id  text COLLATE "C",
    user_id    text COLLATE "C",
    score      real,
    threshold  real,
    model      text,
    request_id text,
    detail     jsonb
);
CREATE INDEX ON audit (user_id, id);
CREATE INDEX ON audit USING brin (at);

-- A replica that missed a rotation must not write under a key that is about to be thrown away.
CREATE FUNCTION require_current_master_key() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF substring(NEW.sealed FOR 8) <> (SELECT master_key FROM state) THEN
        RAISE EXCEPTION 'sealed under a master key that has been rotated out';
    END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON recordings FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON templates FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON fingerprints FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON signing_keys FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
