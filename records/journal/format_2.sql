-- Format 2 adds to the look-up tables: purposes and orders, people, and each balance's latest check.
-- What it fills in for existing events must equal what index.py writes for them.

ALTER TABLE runs ADD COLUMN purpose TEXT NOT NULL DEFAULT 'calibration';
ALTER TABLE runs ADD COLUMN full_calibration INTEGER NOT NULL DEFAULT 0;
ALTER TABLE runs ADD COLUMN typed INTEGER NOT NULL DEFAULT 0;  -- `ended` is then the table's own date
ALTER TABLE runs ADD COLUMN serial_number TEXT;
ALTER TABLE runs ADD COLUMN customer TEXT;
ALTER TABLE runs ADD COLUMN order_id TEXT;

UPDATE runs SET serial_number = (
    SELECT json_extract(device, '$.serial_number') FROM run_details d WHERE d.started_seq = runs.started_seq
);
UPDATE runs SET (customer, order_id) = (
    SELECT json_extract(evidence, '$.plan.spec.customer'), json_extract(evidence, '$.plan.spec.order')
    FROM events WHERE seq = started_seq AND json_valid(evidence)
);
UPDATE runs SET (customer, order_id) = (
    SELECT json_extract(evidence, '$.result.request.customer'), json_extract(evidence, '$.result.request.order')
    FROM certificates JOIN events USING (seq) WHERE number = certificate_number AND json_valid(evidence)
) WHERE certificate_number IN (SELECT number FROM certificates WHERE replaces IS NOT NULL);

-- An old result is a full calibration if it has every channel, and either the procedure's own volumes or
-- the nominal volume (with two more if the device is variable).
UPDATE runs SET full_calibration = coalesce((
    SELECT count(DISTINCT json_extract(p.value, '$.channel')) = json_extract(d.device, '$.channels') AND (
        json_extract(e.evidence, '$.plan.spec.volumes_ul') IS NULL
        OR max(json_extract(p.value, '$.target_ul')) >= json_extract(d.device, '$.nominal_ul')
        AND count(DISTINCT json_extract(p.value, '$.target_ul')) >= 1 + 2 * json_extract(d.device, '$.variable')
    )
    FROM run_details d JOIN events e ON e.seq = d.started_seq, json_each(d.points) p
    WHERE d.started_seq = runs.started_seq AND json_valid(e.evidence)
), 0) WHERE state = 'finished';

CREATE INDEX open_runs ON runs (started_seq) WHERE state = 'running';
CREATE INDEX runs_of_order ON runs (order_id, started_seq) WHERE order_id IS NOT NULL;

ALTER TABLE devices ADD COLUMN interval_seq INTEGER NOT NULL DEFAULT 0;  -- of the event that last changed it
ALTER TABLE devices ADD COLUMN order_id TEXT;
ALTER TABLE devices ADD COLUMN order_seq INTEGER;  -- of the event that put it into that order
CREATE INDEX devices_of_order ON devices (order_id) WHERE order_id IS NOT NULL;

-- The events are scanned once, for both of the next two steps.
CREATE TEMP TABLE rare_events AS
SELECT seq, type, payload FROM events
WHERE type IN ('devices_registered', 'check_started', 'check_aborted', 'balance_checked') AND json_valid(payload);

CREATE TEMP TABLE interval_changes (device_id TEXT PRIMARY KEY, seq INTEGER);
INSERT INTO interval_changes
SELECT device_id, max(seq) FROM (
    SELECT *, lag(length) OVER (PARTITION BY device_id ORDER BY seq) AS earlier FROM (
        SELECT seq, json_extract(value, '$.device.id') AS device_id,
            json_extract(value, '$.interval_months', '$.interval_days') AS length
        FROM rare_events, json_each(payload, '$.devices') WHERE rare_events.type = 'devices_registered'
    )
) WHERE length IS NOT earlier GROUP BY device_id;
UPDATE devices SET interval_seq = coalesce(
    (SELECT seq FROM interval_changes c WHERE c.device_id = devices.device_id), 0
);

-- `latest` now also holds the events that begin or end a balance check.
INSERT INTO latest
SELECT json_extract(payload, '$.balance'), type, max(seq) FROM rare_events
WHERE type != 'devices_registered' GROUP BY 1, 2;

DROP TABLE interval_changes;
DROP TABLE rare_events;

CREATE TABLE people (
    name TEXT PRIMARY KEY,
    seq INTEGER NOT NULL  -- of the person's latest person_enrolled or person_disabled
) WITHOUT ROWID;
