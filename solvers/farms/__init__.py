"""Server farms: load balancing, job redundancy and hedging."""
