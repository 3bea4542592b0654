-- The private key that opens exports made for this vault, sealed by the master key.
CREATE TABLE import_key (
    only_one   boolean PRIMARY KEY DEFAULT true CHECK (only_one),
    sealed     text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
