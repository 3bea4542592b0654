ALTER TABLE endpoints ADD format text NOT NULL DEFAULT 'cloudevents';
