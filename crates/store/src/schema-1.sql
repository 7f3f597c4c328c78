-- A row's time is `unix_ms`. While `is_timed` is 0 that is a guess, which `boot` and
-- `monotonic_ms` let us correct once the clock is known.

CREATE TABLE outbox (
    id           INTEGER PRIMARY KEY,
    device       TEXT    NOT NULL,
    lane         INTEGER NOT NULL, -- 0 half sent, 1 urgent, 2 normal, 3 held
    profile      TEXT    NOT NULL,
    kind         INTEGER NOT NULL,
    port         INTEGER NOT NULL,
    body         BLOB    NOT NULL,
    confirmed    INTEGER NOT NULL,
    attempts     INTEGER,
    max_age_ms   INTEGER,
    progress     TEXT,
    unix_ms      INTEGER NOT NULL,
    is_timed     INTEGER NOT NULL,
    boot         INTEGER NOT NULL,
    monotonic_ms INTEGER NOT NULL
) STRICT;
CREATE INDEX outbox_order ON outbox (device, lane, id);

-- Numbers are exact decimals as text.
CREATE TABLE history (
    id           INTEGER PRIMARY KEY,
    device       TEXT    NOT NULL,
    meter_id     TEXT,
    records      TEXT    NOT NULL, -- the "values" of `read --json`
    import_wh    TEXT,
    export_wh    TEXT,
    power_w      TEXT,
    unix_ms      INTEGER NOT NULL,
    is_timed     INTEGER NOT NULL,
    boot         INTEGER NOT NULL,
    monotonic_ms INTEGER NOT NULL
) STRICT;
CREATE INDEX history_time ON history (unix_ms);

-- Settings, clocks, LoRaWAN sessions and airtime, each as JSON.
CREATE TABLE state (
    key   TEXT NOT NULL UNIQUE,
    value TEXT NOT NULL
) STRICT;
