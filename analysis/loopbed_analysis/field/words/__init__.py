"""How people write: names of columns, states, dates and lengths. Vocabulary belongs here."""
