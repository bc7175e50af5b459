"""Learns a stand-in for a subsystem from its arrivals and departures, after Bause."""
