-- Each merchant's own style sheets for the hosted card form.
CREATE TABLE themes (
    merchant   text NOT NULL,
    id         text NOT NULL,
    css        text NOT NULL,
    updated_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (merchant, id)
);
