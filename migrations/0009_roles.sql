ALTER TABLE admin_keys ADD role text NOT NULL DEFAULT 'admin';
ALTER TABLE clients ADD disabled boolean NOT NULL DEFAULT false;
-- The codes of the warnings that cast doubt on a recording when it was enrolled.
ALTER TABLE recordings ADD doubts text[] NOT NULL DEFAULT '{}';

-- Who holds this key? A client is also charged with `tries` attempts. `attempts` is its count in the current window.
CREATE FUNCTION check_key(
    key bytea, tries integer, window_s float8,
    OUT admin text, OUT role text, OUT client json, OUT attempts integer, OUT window_left_s float8,
    OUT model text, OUT master_key bytea
) LANGUAGE plpgsql AS $$
DECLARE
    holder clients;
    opened timestamptz := now() - make_interval(secs => window_s);
BEGIN
    SELECT s.model, s.master_key INTO model, master_key FROM state s;
    SELECT * INTO holder FROM clients WHERE key_hash = key;
    IF NOT FOUND THEN
        SELECT k.name, k.role INTO admin, role FROM admin_keys k WHERE hash = key AND revoked_at IS NULL;
        RETURN;
    END IF;
    client := to_json(holder);
    IF tries > 0 AND NOT holder.disabled THEN
        -- No verdict leaves before its audit row is flushed, and that flush carries this write with it.
        SET LOCAL synchronous_commit = off;
        UPDATE client_usage u SET
            attempts = CASE WHEN attempts_since > opened THEN u.attempts + tries ELSE tries END,
            attempts_since = CASE WHEN attempts_since > opened THEN attempts_since ELSE now() END
        WHERE client_id = holder.id
        RETURNING u.attempts, extract(epoch FROM attempts_since - opened) INTO attempts, window_left_s;
    END IF;
END $$;

-- Older replicas know no roles and no disabled clients. To them, such a key must be no key.
CREATE OR REPLACE FUNCTION admit(
    key bytea, tries integer,
    OUT admin text, OUT client json, OUT excess integer, OUT retry_after integer, OUT model text, OUT master_key bytea
) LANGUAGE sql AS $$
    SELECT CASE WHEN k.role = 'admin' THEN k.admin END, CASE WHEN NOT (k.client->>'disabled')::boolean THEN k.client END,
        greatest(k.attempts - (k.client->>'rate_limit')::integer, 0),
        CASE WHEN k.attempts > (k.client->>'rate_limit')::integer THEN greatest(ceil(k.window_left_s), 1)::integer END,
        k.model, k.master_key
    FROM check_key(key, tries, 60) k
$$;

CREATE OR REPLACE FUNCTION needs_release_2(holder clients) RETURNS boolean LANGUAGE sql AS $$
    SELECT (holder.sensor, holder.require_signed, holder.token_alg, holder.token_typ, holder.disabled)
        <> ('default', false, 'ES256', 'at+jwt', false)
$$;
