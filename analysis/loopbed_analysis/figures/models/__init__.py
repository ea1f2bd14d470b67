"""Each model's own figures: a module exports `charts(run)`."""
