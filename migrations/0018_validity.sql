-- Outside these times a user counts as disabled. Null is no limit.
ALTER TABLE users ADD valid_from timestamptz, ADD valid_until timestamptz;

-- A replica of release 2 knows neither time, so it may grant no token that would be valid outside them.
CREATE OR REPLACE FUNCTION needs_release_3(client text, claimed text) RETURNS boolean LANGUAGE sql AS $$
    SELECT EXISTS (SELECT FROM clients WHERE id = client AND pin = 'always')
        OR EXISTS (SELECT FROM pin_lockouts WHERE user_id = claimed AND NOT phantom AND locked_until > clock_timestamp())
        OR EXISTS (SELECT FROM users u, clients c WHERE u.id = claimed AND c.id = client AND (
            u.valid_from > now() OR u.valid_until < clock_timestamp() + make_interval(secs => c.token_ttl + 60)))
$$;
