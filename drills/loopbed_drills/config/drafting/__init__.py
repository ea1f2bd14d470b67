"""A first scenario and system file for a Compose project or manifests, with guesses marked."""
