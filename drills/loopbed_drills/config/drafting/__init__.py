"""A first scenario and system file for a Compose project, with every guess marked as one."""
