CREATE TABLE catalogue (
    merchant        text COLLATE "C" NOT NULL,
    sku_key         text COLLATE "C" NOT NULL,
    description_key text COLLATE "C",
    position        bigint NOT NULL,
    item            json NOT NULL,
    PRIMARY KEY (merchant, sku_key)
);
CREATE INDEX catalogue_by_description ON catalogue (merchant, description_key);
CREATE INDEX catalogue_in_order ON catalogue (merchant, position);
