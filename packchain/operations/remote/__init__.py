"""A remote as a whole: finding, opening, creating and surveying it."""
