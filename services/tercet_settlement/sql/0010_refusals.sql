-- Payouts and releases of a reserve that the balance did not allow, by the id they would have had.
CREATE TABLE refusals (
    id      text COLLATE "C" PRIMARY KEY,
    digest  text NOT NULL,
    problem json NOT NULL
);
