"""What can be found wrong with a system file before a run, and what `init` drafts."""
