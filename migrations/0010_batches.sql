-- A login's read and its commit, for a whole batch at a time. `window_s` is the time over which a client's failed
-- identifications are counted. The functions of 0007 stay, for older replicas.

-- All that an attempt is judged by. `claimed` is null for an identification. `client` is null if the key is gone.
-- Postgres folds this into the query that calls it. Each LIMIT keeps its table to a look-up for each call.
CREATE FUNCTION read_standing(key bytea, claimed text, window_s float8) RETURNS TABLE (
    client json, client_version text, model text, epoch bigint, revision bigint, profile text,
    user_revision bigint, visible boolean, disabled boolean, template bytea, sittings bytea,
    failures integer, faded integer, wait_s float8, read_at timestamptz
) LANGUAGE sql STABLE AS $$
    SELECT to_json(c.holder), c.holder::text, s.model, s.epoch, s.revision,
        (SELECT id FROM profiles p WHERE p.sensor = c.sensor AND p.model = s.model),
        u.revision, u.visible, u.disabled,
        CASE WHEN n.sealed IS NULL THEN (SELECT sealed FROM templates t WHERE t.user_id = claimed AND t.model = s.model) END,
        n.sealed, f.failures, f.faded, date_part('epoch', f.until) - date_part('epoch', clock_timestamp()), clock_timestamp()
    FROM (SELECT model, database_epoch() AS epoch, revision FROM state LIMIT 1) s
    LEFT JOIN (SELECT c AS holder, id, sensor, "group" FROM clients c WHERE key_hash = key LIMIT 1) c ON true
    LEFT JOIN LATERAL (
        SELECT revision, c."group" IS NULL OR c."group" = ANY (groups) AS visible, disabled FROM users WHERE id = claimed LIMIT 1
    ) u ON true
    LEFT JOIN LATERAL (SELECT sealed FROM sittings n WHERE n.user_id = claimed AND n.model = s.model LIMIT 1) n ON true
    LEFT JOIN LATERAL (
        SELECT failures, faded, locked_until AS until FROM lockouts
        WHERE user_id = claimed AND phantom = NOT coalesce(u.visible, false)
        UNION ALL
        SELECT failures, NULL, failures_since + make_interval(secs => window_s) FROM client_usage
        WHERE claimed IS NULL AND client_id = c.id AND failures_since > now() - make_interval(secs => window_s)
        LIMIT 1
    ) f ON true
$$;

-- Each result is 'committed', or says what has changed since that verdict was reached; nothing of it is then written.
CREATE FUNCTION commit_verdicts(verdicts verdict[], window_s float8, OUT results text[], OUT signing_key text)
LANGUAGE plpgsql AS $$
DECLARE
    v verdict;
    committed verdict[] := '{}';
    holder clients;
    holder_version text;
    lockout lockouts;
    is_spent boolean;
    has_a_grant boolean := false;
    result text;
    deadline timestamptz;
BEGIN
    FOREACH v IN ARRAY verdicts LOOP
        <<judging>> BEGIN
            result := 'changed';
            IF holder.id IS DISTINCT FROM v.client_id THEN
                SELECT * INTO holder FROM clients WHERE id = v.client_id;
                holder_version := holder::text;
            END IF;
            EXIT judging WHEN holder.id IS NULL OR holder_version <> v.client_version;
            IF v.reader IS NOT NULL THEN
                PERFORM FROM readers WHERE id = v.reader AND client_id = holder.id AND public_key = v.reader_key;
                IF NOT FOUND THEN
                    result := 'reader_removed';
                    EXIT judging;
                END IF;
            END IF;
            IF v.token IS NOT NULL THEN
                -- The lock makes a concurrent disabling or deletion either come first, or see this token and end it.
                PERFORM FROM users u WHERE u.id = v.user_id AND u.revision = v.user_revision AND NOT u.disabled
                    AND (holder."group" IS NULL OR holder."group" = ANY (u.groups)) FOR KEY SHARE;
                IF NOT FOUND THEN
                    result := 'user_changed';
                    EXIT judging;
                END IF;
                SELECT * INTO lockout FROM lockouts WHERE user_id = v.user_id AND NOT phantom FOR UPDATE;
                IF lockout.locked_until > clock_timestamp() THEN
                    result := 'locked';
                    EXIT judging;
                END IF;
            END IF;

            IF v.action = 'identify' THEN
                SELECT failures >= holder.identify_failures AND failures_since > now() - make_interval(secs => window_s)
                INTO is_spent FROM client_usage WHERE client_id = holder.id FOR UPDATE;
                EXIT judging WHEN is_spent;
                UPDATE client_usage SET
                    failures = CASE WHEN failures_since > now() - make_interval(secs => window_s) THEN failures + 1 ELSE 1 END,
                    failures_since = CASE WHEN failures_since > now() - make_interval(secs => window_s) THEN failures_since ELSE now() END
                WHERE client_id = holder.id AND v.token IS NULL;
            ELSIF v.token IS NULL THEN
                INSERT INTO lockouts AS l (user_id, phantom, failures, faded, locked_until)
                VALUES (v.user_id, v.phantom, v.failures, v.faded, coalesce(clock_timestamp() + make_interval(secs => v.lock_s), 'infinity'))
                ON CONFLICT (user_id, phantom) DO UPDATE
                SET failures = excluded.failures, faded = excluded.faded, locked_until = excluded.locked_until
                WHERE l.failures = v.failures_before;
                EXIT judging WHEN NOT FOUND;
                IF v.attempt IS NOT NULL THEN
                    INSERT INTO attempts VALUES (v.attempt, v.user_id, v.phantom, holder.id, v.sensor, v.probe, v.expires, v.reader);
                END IF;
            END IF;

            IF v.token IS NOT NULL THEN
                INSERT INTO fingerprints VALUES (v.user_id, v.fingerprint_serial, v.fingerprint) ON CONFLICT DO NOTHING;
                EXIT judging WHEN NOT FOUND;
                has_a_grant := true;
                IF lockout.failures IS DISTINCT FROM 0 THEN
                    INSERT INTO lockouts AS l VALUES (v.user_id, false, 0, now())
                    ON CONFLICT (user_id, phantom) DO UPDATE SET failures = 0, faded = 0, locked_until = now() WHERE l.failures > 0;
                END IF;
            END IF;
            result := 'committed';
            committed := array_append(committed, v);
            deadline := least(deadline, v.deadline);
        END;
        results := array_append(results, result);
    END LOOP;

    -- The sub-selects hide the array's length, or Postgres would plan anew for every batch.
    WITH granted AS (
        INSERT INTO tokens SELECT token, user_id, client_id, expires FROM unnest((SELECT committed)) WHERE token IS NOT NULL
    )
    INSERT INTO audit (action, outcome, reason, client_id, user_id, score, threshold, model, sensor, profile, request_id, detail)
    SELECT action, outcome, reason, client_id, user_id, score, threshold, model, sensor, profile, request_id, detail
    FROM unnest((SELECT committed));
    IF has_a_grant THEN
        SELECT id INTO STRICT signing_key FROM signing_keys WHERE retired_at IS NULL;
    END IF;
    IF clock_timestamp() > deadline THEN
        RAISE query_canceled USING MESSAGE = 'the verdict came too late';
    END IF;
END $$;
