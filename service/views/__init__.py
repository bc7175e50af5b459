"""Results as tables and charts. These work on a result's JSON, so a new kind has both from the start."""
