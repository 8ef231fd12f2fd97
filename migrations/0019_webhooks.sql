-- `sealed` is the secret that signs its deliveries. `failing_since` and `last_error` are null while they arrive.
CREATE TABLE webhooks (
    id                text COLLATE "C" PRIMARY KEY,
    url               text NOT NULL,
    events            text[] NOT NULL,
    sealed            bytea NOT NULL,
    created_at        timestamptz NOT NULL DEFAULT now(),
    last_delivered_at timestamptz,
    failing_since     timestamptz,
    last_error        text
);
CREATE TRIGGER current_key BEFORE INSERT OR UPDATE OF sealed ON webhooks FOR EACH ROW EXECUTE FUNCTION require_current_master_key();

-- What is still to be sent. It has no foreign key, whose lock would make a login wait for a change to a webhook.
CREATE TABLE webhook_deliveries (
    webhook_id text COLLATE "C" NOT NULL,
    audit_id   bigint NOT NULL,
    event      text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    due_at     timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (webhook_id, audit_id, event)
);
CREATE INDEX ON webhook_deliveries (webhook_id, due_at);

-- The events that an audit row stands for.
CREATE FUNCTION webhook_events(a audit) RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY[
        CASE WHEN a.action IN ('verify', 'identify', 'authenticate') THEN
                CASE WHEN a.outcome = 'accepted' THEN 'attempt.accepted'
                     WHEN a.reason = 'replayed' THEN 'attempt.replayed'
                     WHEN a.reason IS DISTINCT FROM 'pin_always' THEN 'attempt.refused' END
             WHEN a.admin IS NOT NULL AND a.action NOT IN ('match', 'user.export', 'user.view_beats', 'sensor.export', 'webhook.test')
                THEN 'admin.changed' END,
        CASE WHEN a.detail ? 'locks_user' THEN 'user.locked' END
    ]
$$;

-- A delivery is queued in its audit row's own transaction, so none is missed, whichever replica wrote the row.
CREATE FUNCTION queue_deliveries() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM webhooks) THEN
        INSERT INTO webhook_deliveries
        SELECT w.id, a.id, event FROM written a, unnest(webhook_events(a)) event, webhooks w WHERE event = ANY (w.events);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER queue_deliveries AFTER INSERT ON audit REFERENCING NEW TABLE AS written
    FOR EACH STATEMENT EXECUTE FUNCTION queue_deliveries();
