-- Their statistics take seconds to gather, and hardly change as the tables grow.
ALTER TABLE entries SET (autovacuum_analyze_scale_factor = 1);
ALTER TABLE operations SET (autovacuum_analyze_scale_factor = 1);
