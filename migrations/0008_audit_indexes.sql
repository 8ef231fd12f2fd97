-- A short log is indexed here. A long one is indexed beside the service, by `store/schema.rs`.
DO $$
BEGIN
    IF pg_relation_size('audit') < 8 * 1024 * 1024 THEN
        CREATE INDEX audit_by_client ON audit (client_id, id);
        CREATE INDEX audit_by_action ON audit (action, id) WHERE action <> 'verify';
        CREATE INDEX audit_by_outcome ON audit (outcome, id) WHERE outcome <> 'accepted';
    END IF;
END $$;
