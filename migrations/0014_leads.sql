-- How many leads a sensor has: lead I alone, or leads I and II.
ALTER TABLE sensors ADD leads integer NOT NULL DEFAULT 1 CHECK (leads IN (1, 2)), ADD UNIQUE (id, leads);

-- A recording has its sensor's leads. So a sensor with recordings cannot change them, and a replica of release 2, which
-- knows only one lead, cannot enrol anyone on a sensor with two.
INSERT INTO sensors (id) SELECT DISTINCT sensor FROM recordings ON CONFLICT DO NOTHING;
ALTER TABLE recordings ADD leads integer NOT NULL DEFAULT 1, ADD FOREIGN KEY (sensor, leads) REFERENCES sensors (id, leads);
