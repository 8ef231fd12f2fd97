-- Sensors and their profiles. Release 1's replicas go on working beside this: every row that they read is still kept.

CREATE TABLE sensors (
    id         text COLLATE "C" PRIMARY KEY,
    created_at timestamptz NOT NULL DEFAULT now()
);
INSERT INTO sensors VALUES ('default');

CREATE TABLE profiles (
    sensor    text COLLATE "C" REFERENCES sensors,
    model     text,
    id        text NOT NULL,
    sealed    bytea NOT NULL,
    fitted_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (sensor, model)
);

-- A user's templates on all their sensors. The row in `templates` holds what release 1 can read of them.
-- When release 1 enrols it deletes that row, and so this one, which is then made again from the recordings.
CREATE TABLE sittings (
    user_id text COLLATE "C",
    model   text,
    sealed  bytea NOT NULL,
    PRIMARY KEY (user_id, model),
    FOREIGN KEY (user_id, model) REFERENCES templates ON DELETE CASCADE
);

CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON profiles FOR EACH ROW EXECUTE FUNCTION require_current_master_key();
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON sittings FOR EACH ROW EXECUTE FUNCTION require_current_master_key();

ALTER TABLE clients ADD sensor text COLLATE "C" NOT NULL DEFAULT 'default';
-- A null `recorded_at` stands for `created_at`.
ALTER TABLE recordings ADD sensor text COLLATE "C" NOT NULL DEFAULT 'default', ADD recorded_at timestamptz;
ALTER TABLE audit ADD sensor text, ADD profile text;
