-- Records of `tercet.orders.enriched` whose merchant had no room for more processor calls.
CREATE TABLE overflow (
    merchant     text COLLATE "C" NOT NULL,
    position     bigint GENERATED ALWAYS AS IDENTITY,
    traceparent  text NOT NULL,
    value        bytea NOT NULL,  -- compressed
    -- Where the record was, should it become a dead letter.
    partition    integer NOT NULL,
    kafka_offset bigint NOT NULL,
    timestamp    bigint NOT NULL,
    PRIMARY KEY (merchant, position)
);
