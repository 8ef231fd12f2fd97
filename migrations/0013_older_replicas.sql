-- Release 1's replicas can no longer serve, and release 2 calls none of these.
DROP FUNCTION admit, reserve_claim, reserve_identification, grant_token, grant_token_of_release_1, seconds_until,
    needs_release_2, read_attempt, commit_verdict;

-- Release 2's replicas go on serving, but may grant nothing that rests on what they do not know. Their caller gets a 503.
CREATE FUNCTION needs_release_3(client text, claimed text) RETURNS boolean LANGUAGE sql AS $$
    SELECT EXISTS (SELECT FROM clients WHERE id = client AND pin = 'always')
        OR EXISTS (SELECT FROM pin_lockouts WHERE user_id = claimed AND NOT phantom AND locked_until > clock_timestamp())
$$;

ALTER FUNCTION commit_verdicts RENAME TO commit_verdicts_of_release_2;
CREATE FUNCTION commit_verdicts(verdicts verdict[], window_s float8, OUT results text[], OUT signing_key text)
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(client_lock(v.client_id)) FROM unnest(verdicts) v;
    IF EXISTS (SELECT FROM unnest(verdicts) v WHERE v.token IS NOT NULL AND needs_release_3(v.client_id, v.user_id)) THEN
        RAISE EXCEPTION 'this replica is too old to judge for that client or user; upgrade it';
    END IF;
    SELECT old.results, old.signing_key INTO results, signing_key FROM commit_verdicts_of_release_2(verdicts, window_s) old;
END $$;

-- Release 2 fits profiles in another way, and the two would replace each other's without end. Release 3 writes the
-- profile's id here too, so that from then on a write by release 2 fails.
ALTER TABLE profiles ADD fitted_by_release_3 text CHECK (fitted_by_release_3 = id);
