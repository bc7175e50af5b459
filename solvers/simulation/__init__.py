"""What every simulator shares: streams, variates, heaps and output analysis."""
