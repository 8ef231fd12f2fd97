-- Commits the verdicts of `src/judge`. It decides nothing: it only checks that what each rests on has not changed.

CREATE TYPE login AS (
    -- Its audit row.
    action text, outcome text, reason text, client_id text, user_id text, score real, threshold real,
    model text, sensor text, profile text, request_id text, detail jsonb,
    -- What it was judged by. `answers` is the attempt that its PIN was sent for.
    client_version text, reader text, reader_key bytea, answers text,
    user_revision bigint, phantom boolean, failures_before integer, pin_failures_before integer,
    -- For a failure: 'recording' or 'pin', with the claimed id's new lockout, or 'client'. A null `lock_s` never ends.
    counts_against text, failures integer, faded integer, lock_s float8,
    -- For an attempt that is held: until it is confirmed, until its PIN comes, or both.
    attempt text, confirmable bytea, confirm_by timestamptz, waiting bytea, pin_by timestamptz, pin_tries integer,
    -- For a grant.
    token uuid, expires timestamptz, fingerprint_serial integer, fingerprint bytea,
    -- After this its sender has stopped waiting, and will tell the caller that there is no verdict.
    deadline timestamptz
);

-- A login holds this lock shared, and a change to its client or to one of that client's readers holds it alone. So the
-- change either comes first, or sees the token. A row's lock would not do: a stream of logins could keep it for ever.
CREATE FUNCTION client_lock(client text) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$ SELECT hashtextextended(client, 0) $$;

-- Each result is 'committed', or says that nothing of that login was written. `window_s` is the time over which a
-- client's failed identifications are counted.
CREATE FUNCTION commit_logins(logins login[], window_s float8, OUT results text[], OUT signing_key text)
LANGUAGE plpgsql AS $$
DECLARE
    v login;
    committed login[] := '{}';
    holder clients;
    holder_version text;
    opened timestamptz := now() - make_interval(secs => window_s);
    failures_now integer;
    pin_failures_now integer;
    new_lock_end timestamptz;
    has_a_grant boolean := false;
    result text;
    deadline timestamptz;
BEGIN
    FOREACH v IN ARRAY logins LOOP
        <<checking>> BEGIN
            result := 'changed';
            IF holder.id IS DISTINCT FROM v.client_id THEN
                PERFORM pg_advisory_xact_lock_shared(client_lock(v.client_id));
                SELECT * INTO holder FROM clients WHERE id = v.client_id;
                holder_version := holder::text;
            END IF;
            EXIT checking WHEN holder.id IS NULL OR holder_version <> v.client_version;
            IF v.reader IS NOT NULL THEN
                PERFORM FROM readers WHERE id = v.reader AND client_id = holder.id AND public_key = v.reader_key;
                IF NOT FOUND THEN
                    result := 'reader_removed';
                    EXIT checking;
                END IF;
            END IF;
            IF v.token IS NOT NULL THEN
                -- The lock makes a concurrent change either come first, or see this token and end it.
                PERFORM FROM users WHERE id = v.user_id AND revision = v.user_revision FOR KEY SHARE;
                EXIT checking WHEN NOT FOUND;
            END IF;
            -- Of guesses that were judged at once, one counts. The others are judged again, the right one too.
            IF v.phantom IS NOT NULL THEN
                SELECT failures INTO failures_now FROM lockouts WHERE user_id = v.user_id AND phantom = v.phantom FOR UPDATE;
                SELECT failures INTO pin_failures_now FROM pin_lockouts WHERE user_id = v.user_id AND phantom = v.phantom FOR UPDATE;
                EXIT checking WHEN coalesce(failures_now, 0) <> v.failures_before OR coalesce(pin_failures_now, 0) <> v.pin_failures_before;
            END IF;
            IF v.action = 'identify' THEN
                PERFORM FROM client_usage WHERE client_id = holder.id
                    AND (failures < holder.identify_failures OR failures_since <= opened) FOR UPDATE;
                EXIT checking WHEN NOT FOUND;
            END IF;
            IF v.answers IS NOT NULL THEN
                PERFORM FROM pin_attempts WHERE id = v.answers AND tries_left > 0 AND expires_at > now() FOR UPDATE;
                IF NOT FOUND THEN
                    result := 'attempt_gone';
                    EXIT checking;
                END IF;
            END IF;

            -- A row that is not there cannot be locked, so each first write still checks that nobody has made it meanwhile.
            IF v.token IS NOT NULL THEN
                INSERT INTO fingerprints VALUES (v.user_id, v.fingerprint_serial, v.fingerprint, holder.id) ON CONFLICT DO NOTHING;
                EXIT checking WHEN NOT FOUND;
                has_a_grant := true;
                IF failures_now IS DISTINCT FROM 0 THEN
                    INSERT INTO lockouts AS l VALUES (v.user_id, false, 0, now())
                    ON CONFLICT (user_id, phantom) DO UPDATE SET failures = 0, faded = 0, locked_until = now();
                END IF;
                IF pin_failures_now > 0 THEN
                    DELETE FROM pin_lockouts WHERE user_id = v.user_id AND NOT phantom;
                END IF;
            ELSIF v.counts_against = 'client' THEN
                UPDATE client_usage SET
                    failures = CASE WHEN failures_since > opened THEN failures + 1 ELSE 1 END,
                    failures_since = CASE WHEN failures_since > opened THEN failures_since ELSE now() END
                WHERE client_id = holder.id;
            ELSIF v.counts_against IS NOT NULL THEN
                new_lock_end := coalesce(clock_timestamp() + make_interval(secs => v.lock_s), 'infinity');
                IF v.counts_against = 'pin' THEN
                    INSERT INTO pin_lockouts AS l VALUES (v.user_id, v.phantom, v.failures, new_lock_end, v.faded) ON CONFLICT (user_id, phantom)
                    DO UPDATE SET (failures, locked_until, faded) = (v.failures, new_lock_end, v.faded) WHERE l.failures = v.pin_failures_before;
                ELSE
                    INSERT INTO lockouts AS l VALUES (v.user_id, v.phantom, v.failures, new_lock_end, v.faded) ON CONFLICT (user_id, phantom)
                    DO UPDATE SET (failures, locked_until, faded) = (v.failures, new_lock_end, v.faded) WHERE l.failures = v.failures_before;
                END IF;
                EXIT checking WHEN NOT FOUND;
            END IF;
            IF v.confirmable IS NOT NULL THEN
                INSERT INTO attempts VALUES (v.attempt, v.user_id, v.phantom, holder.id, v.sensor, v.confirmable, v.confirm_by, v.reader);
            END IF;
            IF v.waiting IS NOT NULL THEN
                INSERT INTO pin_attempts VALUES (
                    v.attempt, CASE WHEN v.action = 'verify' THEN v.user_id END, holder.id, v.sensor, v.reader, v.pin_tries, v.waiting, v.pin_by
                );
            ELSIF v.answers IS NOT NULL AND v.token IS NULL THEN
                UPDATE pin_attempts SET tries_left = tries_left - 1 WHERE id = v.answers;
            ELSIF v.answers IS NOT NULL THEN
                WITH unconfirmable AS (DELETE FROM attempts WHERE id = v.answers) DELETE FROM pin_attempts WHERE id = v.answers;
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
