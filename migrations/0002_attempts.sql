-- The steps of one authentication, each a single round trip.
--
-- Counting and reserving commit without waiting for the disk. No verdict leaves before its audit
-- row is flushed, and that flush carries every earlier write with it.

CREATE FUNCTION seconds_until(moment timestamptz) RETURNS integer LANGUAGE sql AS $$
    SELECT CASE WHEN moment = 'infinity' THEN 86400
                ELSE greatest(1, ceil(extract(epoch FROM moment - clock_timestamp())))::integer END
$$;

-- Who holds this key? A client is also charged with `tries` attempts; `excess` is by how many that puts it over its limit.
CREATE FUNCTION admit(
    key bytea, tries integer,
    OUT admin text, OUT client json, OUT excess integer, OUT retry_after integer, OUT model text, OUT master_key bytea
) LANGUAGE plpgsql AS $$
DECLARE
    holder clients;
    since timestamptz;
BEGIN
    SELECT s.model, s.master_key INTO model, master_key FROM state s;
    excess := 0;
    SELECT * INTO holder FROM clients WHERE key_hash = key;
    IF NOT FOUND THEN
        SELECT name INTO admin FROM admin_keys WHERE hash = key AND revoked_at IS NULL;
        RETURN;
    END IF;
    client := to_json(holder);
    IF tries > 0 THEN
        SET LOCAL synchronous_commit = off;
        UPDATE client_usage SET
            attempts = CASE WHEN attempts_since > now() - interval '1 minute' THEN attempts + tries ELSE tries END,
            attempts_since = CASE WHEN attempts_since > now() - interval '1 minute' THEN attempts_since ELSE now() END
        WHERE client_id = holder.id
        RETURNING greatest(attempts - holder.rate_limit, 0), attempts_since INTO excess, since;
        IF excess > 0 THEN
            retry_after := seconds_until(since + interval '1 minute');
        END IF;
    END IF;
END $$;

-- Counts a claim as a failure before it is judged; `grant_token` takes that back.
-- The fifth failure in a row locks for 30 s, each further one doubles that up to a day, and the fiftieth never ends.
CREATE FUNCTION reserve_claim(
    claimed text, client_group text, model_id text,
    OUT retry_after integer, OUT barred text, OUT revision bigint, OUT template bytea, OUT model text
) LANGUAGE plpgsql AS $$
DECLARE
    unseen boolean;
BEGIN
    SET LOCAL synchronous_commit = off;
    SELECT s.model, u.revision, t.sealed, CASE
        WHEN u.id IS NULL THEN 'unknown_user'
        WHEN client_group <> ALL (u.groups) AND client_group IS NOT NULL THEN 'outside_group'
        WHEN u.disabled THEN 'disabled'
        WHEN t.sealed IS NULL THEN 'not_enrolled'
    END INTO model, revision, template, barred
    FROM state s
    LEFT JOIN users u ON u.id = claimed
    LEFT JOIN templates t ON t.user_id = claimed AND t.model = model_id;
    IF model <> model_id THEN
        RETURN;
    END IF;
    unseen := coalesce(barred IN ('unknown_user', 'outside_group'), false);

    INSERT INTO lockouts AS l VALUES (claimed, unseen, 1, now())
    ON CONFLICT (user_id, phantom) DO UPDATE SET
        failures = l.failures + 1,
        locked_until = CASE
            WHEN l.failures + 1 >= 50 THEN 'infinity'
            WHEN l.failures + 1 >= 5 THEN clock_timestamp() + make_interval(secs => least(30 * 2 ^ (l.failures - 4), 86400))
            ELSE now()
        END
    WHERE l.failures < 5 OR l.locked_until <= clock_timestamp();
    IF NOT FOUND THEN
        template := NULL;
        SELECT seconds_until(locked_until) INTO retry_after FROM lockouts WHERE user_id = claimed AND phantom = unseen;
    END IF;
END $$;

-- Takes one from a client's budget of failed identifications; `grant_token` gives it back.
CREATE FUNCTION reserve_identification(
    client text, budget integer,
    OUT retry_after integer, OUT since timestamptz, OUT revision bigint, OUT model text
) LANGUAGE plpgsql AS $$
BEGIN
    SET LOCAL synchronous_commit = off;
    SELECT s.revision, s.model INTO revision, model FROM state s;
    UPDATE client_usage SET
        failures = CASE WHEN failures_since > now() - interval '1 minute' THEN failures + 1 ELSE 1 END,
        failures_since = CASE WHEN failures_since > now() - interval '1 minute' THEN failures_since ELSE now() END
    WHERE client_id = client AND (failures < budget OR failures_since <= now() - interval '1 minute')
    RETURNING failures_since INTO since;
    IF NOT FOUND THEN
        retry_after := coalesce((SELECT seconds_until(failures_since + interval '1 minute') FROM client_usage WHERE client_id = client), 1);
    END IF;
END $$;

-- Records a match, unless something has changed since it was judged. `budget_since` is null for a verified claim.
CREATE FUNCTION grant_token(
    key bytea, holder text, judged_revision bigint, budget_since timestamptz,
    fingerprint_serial integer, fingerprint bytea, token uuid, expires timestamptz,
    match_score real, match_threshold real, model_id text, request text,
    OUT outcome text, OUT signing_key text
) LANGUAGE plpgsql AS $$
DECLARE
    client text;
BEGIN
    -- The lock makes a concurrent disabling or deletion either come first, or see this token and end it.
    PERFORM FROM users WHERE id = holder AND revision = judged_revision FOR KEY SHARE;
    IF NOT FOUND THEN
        outcome := 'user_changed';
        RETURN;
    END IF;
    SELECT id INTO client FROM clients WHERE key_hash = key;
    IF NOT FOUND THEN
        outcome := 'key_revoked';
        RETURN;
    END IF;
    IF budget_since IS NOT NULL AND EXISTS (
        SELECT FROM lockouts WHERE user_id = holder AND NOT phantom AND failures >= 5 AND locked_until > clock_timestamp()
    ) THEN
        outcome := 'locked';
        RETURN;
    END IF;
    INSERT INTO fingerprints VALUES (holder, fingerprint_serial, fingerprint) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        outcome := 'history_grew';
        RETURN;
    END IF;

    INSERT INTO tokens VALUES (token, holder, client, expires);
    INSERT INTO audit (action, outcome, client_id, user_id, score, threshold, model, request_id)
    VALUES (CASE WHEN budget_since IS NULL THEN 'verify' ELSE 'identify' END, 'accepted',
            client, holder, match_score, match_threshold, model_id, request);
    IF budget_since IS NULL THEN
        UPDATE lockouts SET failures = 0, locked_until = now() WHERE user_id = holder AND NOT phantom;
    ELSE
        UPDATE client_usage SET failures = greatest(failures - 1, 0) WHERE client_id = client AND failures_since = budget_since;
    END IF;
    SELECT 'granted', id INTO STRICT outcome, signing_key FROM signing_keys WHERE retired_at IS NULL;
END $$;
