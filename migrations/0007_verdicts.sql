-- One authentication reads what it needs, is judged in Rust, and commits its verdict only if nothing has changed.
-- The functions of 0002 stay, for release 1's replicas.

-- How many of the failures are old enough not to lengthen a lock.
ALTER TABLE lockouts ADD faded integer NOT NULL DEFAULT 0;

-- Names this run of the database. It changes with a restart, a failover or a restore, after which the
-- same revision may stand for other changes than it did.
CREATE FUNCTION database_epoch() RETURNS bigint LANGUAGE sql STABLE AS $$
    SELECT (extract(epoch FROM pg_postmaster_start_time()) * 1e6)::bigint + 'state'::regclass::oid::bigint
$$;

-- All that an attempt is judged by. `claimed` is null for an identification. `client` is null if the key is gone.
CREATE FUNCTION read_attempt(
    key bytea, claimed text,
    OUT client json, OUT client_version text, OUT model text, OUT epoch bigint, OUT revision bigint, OUT profile text,
    OUT user_revision bigint, OUT visible boolean, OUT disabled boolean, OUT template bytea, OUT sittings bytea,
    OUT failures integer, OUT faded integer, OUT wait_s float8, OUT read_at timestamptz
) LANGUAGE plpgsql STABLE AS $$
DECLARE
    holder clients;
BEGIN
    read_at := clock_timestamp();
    SELECT * INTO holder FROM clients WHERE key_hash = key;
    IF FOUND THEN
        client := to_json(holder);
        client_version := holder::text;
    END IF;
    SELECT s.model, database_epoch(), s.revision, p.id INTO model, epoch, revision, profile
    FROM state s LEFT JOIN profiles p ON p.sensor = holder.sensor AND p.model = s.model;

    IF claimed IS NULL THEN
        SELECT c.failures, extract(epoch FROM c.failures_since + interval '1 minute' - clock_timestamp())
        INTO failures, wait_s FROM client_usage c WHERE c.client_id = holder.id AND c.failures_since > now() - interval '1 minute';
        RETURN;
    END IF;
    SELECT u.revision, holder."group" IS NULL OR holder."group" = ANY (u.groups), u.disabled,
           CASE WHEN n.sealed IS NULL THEN t.sealed END, n.sealed
    INTO user_revision, visible, disabled, template, sittings
    FROM users u
    LEFT JOIN templates t ON t.user_id = u.id AND t.model = read_attempt.model
    LEFT JOIN sittings n ON n.user_id = u.id AND n.model = read_attempt.model
    WHERE u.id = claimed;
    SELECT l.failures, l.faded, extract(epoch FROM l.locked_until)::float8 - extract(epoch FROM clock_timestamp())::float8
    INTO failures, faded, wait_s FROM lockouts l WHERE l.user_id = claimed AND l.phantom = NOT coalesce(visible, false);
END $$;

CREATE TYPE verdict AS (
    -- Its audit row.
    action text, outcome text, reason text, client_id text, user_id text, score real, threshold real,
    model text, sensor text, profile text, request_id text, detail jsonb,
    -- What it was judged by.
    client_version text, reader text, reader_key bytea, user_revision bigint, failures_before integer, phantom boolean,
    -- For a refused claim: the user's new lockout. A null `lock_s` never ends.
    failures integer, faded integer, lock_s float8,
    -- And, if its client may confirm it until `expires`, its id and its probe.
    attempt text, probe bytea,
    -- For a grant.
    token uuid, expires timestamptz, fingerprint_serial integer, fingerprint bytea,
    -- After this its sender has stopped waiting, and will tell the caller that there is no verdict.
    deadline timestamptz
);

-- `result` is 'committed', or says what has changed since the verdict was reached; nothing is then written.
CREATE FUNCTION commit_verdict(v verdict, OUT result text, OUT signing_key text) LANGUAGE plpgsql AS $$
DECLARE
    holder clients;
    is_spent boolean;
BEGIN
    SELECT * INTO holder FROM clients WHERE id = v.client_id;
    IF NOT FOUND OR holder::text <> v.client_version THEN
        result := 'changed';
        RETURN;
    END IF;
    IF v.reader IS NOT NULL AND NOT EXISTS (
        SELECT FROM readers WHERE id = v.reader AND client_id = holder.id AND public_key = v.reader_key
    ) THEN
        result := 'reader_removed';
        RETURN;
    END IF;
    IF v.token IS NOT NULL THEN
        -- The lock makes a concurrent disabling or deletion either come first, or see this token and end it.
        PERFORM FROM users u WHERE u.id = v.user_id AND u.revision = v.user_revision AND NOT u.disabled
            AND (holder."group" IS NULL OR holder."group" = ANY (u.groups)) FOR KEY SHARE;
        IF NOT FOUND THEN
            result := 'user_changed';
            RETURN;
        END IF;
        SELECT locked_until > clock_timestamp() INTO is_spent FROM lockouts WHERE user_id = v.user_id AND NOT phantom FOR UPDATE;
        IF is_spent THEN
            result := 'locked';
            RETURN;
        END IF;
    END IF;

    IF v.action = 'identify' THEN
        SELECT failures >= holder.identify_failures AND failures_since > now() - interval '1 minute' INTO is_spent
        FROM client_usage WHERE client_id = holder.id FOR UPDATE;
        IF is_spent THEN
            result := 'changed';
            RETURN;
        END IF;
        UPDATE client_usage SET
            failures = CASE WHEN failures_since > now() - interval '1 minute' THEN failures + 1 ELSE 1 END,
            failures_since = CASE WHEN failures_since > now() - interval '1 minute' THEN failures_since ELSE now() END
        WHERE client_id = holder.id AND v.token IS NULL;
    ELSIF v.token IS NULL THEN
        INSERT INTO lockouts AS l (user_id, phantom, failures, faded, locked_until)
        VALUES (v.user_id, v.phantom, v.failures, v.faded, coalesce(clock_timestamp() + make_interval(secs => v.lock_s), 'infinity'))
        ON CONFLICT (user_id, phantom) DO UPDATE
        SET failures = excluded.failures, faded = excluded.faded, locked_until = excluded.locked_until
        WHERE l.failures = v.failures_before;
        IF NOT FOUND THEN
            result := 'changed';
            RETURN;
        END IF;
        IF v.attempt IS NOT NULL THEN
            INSERT INTO attempts VALUES (v.attempt, v.user_id, v.phantom, holder.id, v.sensor, v.probe, v.expires, v.reader);
        END IF;
    END IF;

    IF v.token IS NOT NULL THEN
        INSERT INTO fingerprints VALUES (v.user_id, v.fingerprint_serial, v.fingerprint) ON CONFLICT DO NOTHING;
        IF NOT FOUND THEN
            result := 'changed';
            RETURN;
        END IF;
        INSERT INTO tokens VALUES (v.token, v.user_id, holder.id, v.expires);
        INSERT INTO lockouts AS l VALUES (v.user_id, false, 0, now())
        ON CONFLICT (user_id, phantom) DO UPDATE SET failures = 0, faded = 0, locked_until = now() WHERE l.failures > 0;
        SELECT id INTO STRICT signing_key FROM signing_keys WHERE retired_at IS NULL;
    END IF;
    INSERT INTO audit (action, outcome, reason, client_id, user_id, score, threshold, model, sensor, profile, request_id, detail)
    VALUES (v.action, v.outcome, v.reason, holder.id, v.user_id, v.score, v.threshold, v.model, v.sensor, v.profile, v.request_id, v.detail);
    IF clock_timestamp() > v.deadline THEN
        RAISE query_canceled USING MESSAGE = 'the verdict came too late';
    END IF;
    result := 'committed';
END $$;

-- Release 1 would pass over these settings: it knows one sensor, no signatures and one kind of token.
-- So it may grant nothing to a client that has them.
CREATE FUNCTION needs_release_2(holder clients) RETURNS boolean LANGUAGE sql AS $$
    SELECT (holder.sensor, holder.require_signed, holder.token_alg, holder.token_typ) <> ('default', false, 'ES256', 'at+jwt')
$$;

ALTER FUNCTION grant_token RENAME TO grant_token_of_release_1;
CREATE FUNCTION grant_token(
    key bytea, holder text, judged_revision bigint, budget_since timestamptz,
    fingerprint_serial integer, fingerprint bytea, token uuid, expires timestamptz,
    match_score real, match_threshold real, model_id text, request text,
    OUT outcome text, OUT signing_key text
) LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM clients c WHERE c.key_hash = key AND needs_release_2(c)) THEN
        outcome := 'replica_too_old';
        RETURN;
    END IF;
    SELECT g.outcome, g.signing_key INTO outcome, signing_key FROM grant_token_of_release_1(
        key, holder, judged_revision, budget_since, fingerprint_serial, fingerprint, token, expires,
        match_score, match_threshold, model_id, request
    ) g;
END $$;
