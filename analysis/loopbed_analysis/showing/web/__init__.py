"""`loopbed serve`."""
