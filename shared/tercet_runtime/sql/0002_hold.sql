-- `tercet restore` puts a row here, and `tercet resume` takes it away.
CREATE TABLE hold (since timestamptz PRIMARY KEY DEFAULT now());
