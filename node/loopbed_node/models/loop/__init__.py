"""The loop protocol, and the lane that feeds it time, messages and failures."""
