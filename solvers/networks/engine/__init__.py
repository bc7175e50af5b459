"""The discrete-event engine for networks."""
