"""From a loop's true states to the sums behind its measures."""
