"""Specs, results, jobs and problems: the data that crosses the wire."""
