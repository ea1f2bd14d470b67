"""What to run next, and what a model and a back end owe each other."""
