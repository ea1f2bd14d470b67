"""The pages: their templates, and the server for finished and running runs."""
