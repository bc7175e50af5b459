"""Jobs: their store, their dispatch and the processes that run them."""
