ALTER TABLE clients ADD require_signed boolean NOT NULL DEFAULT false;

CREATE TABLE readers (
    id         text COLLATE "C" PRIMARY KEY,
    client_id  text COLLATE "C" NOT NULL REFERENCES clients ON DELETE CASCADE,
    -- An uncompressed P-256 point.
    public_key bytea NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON readers (client_id);

-- A challenge carries its own client and expiry, sealed, so only the used ones are kept.
CREATE TABLE used_challenges (
    digest     bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

ALTER TABLE attempts ADD reader text COLLATE "C" REFERENCES readers ON DELETE CASCADE;
