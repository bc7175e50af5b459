"""Reads event logs. `sources` gets rows out of a file, `layout` finds their columns, and `values` parses those."""

from service.formats.traces.reader import read_trace

__all__ = ["read_trace"]
