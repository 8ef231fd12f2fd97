ALTER TABLE clients ADD token_alg text NOT NULL DEFAULT 'ES256', ADD token_typ text NOT NULL DEFAULT 'at+jwt';

-- A spare key is published, but does not sign yet. Its `retired_at` is 'infinity', so that release 1 publishes it too.
-- By `ripe_at`, every verifier that heeds the JWKS's Cache-Control has it. One that is `due` then takes over.
ALTER TABLE signing_keys ADD ripe_at timestamptz, ADD due boolean NOT NULL DEFAULT false;

-- Each signing key's twin for RS256, which is rotated with it. Release 1 could not read one in `signing_keys`.
CREATE TABLE rsa_keys (
    id     text PRIMARY KEY REFERENCES signing_keys ON DELETE CASCADE,
    sealed bytea NOT NULL
);
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON rsa_keys FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
