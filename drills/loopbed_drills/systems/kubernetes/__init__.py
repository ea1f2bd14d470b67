"""A system that Kubernetes runs from its manifests, each copy in a namespace of our own."""
