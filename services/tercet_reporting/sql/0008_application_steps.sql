CREATE TABLE application_steps (
    id          text COLLATE "C" PRIMARY KEY,  -- its event's
    application integer NOT NULL,
    provider    integer NOT NULL,
    account     text COLLATE "C" NOT NULL,  -- its platform, or else its provider
    day         date NOT NULL,
    status      text NOT NULL,
    previous    text
);
