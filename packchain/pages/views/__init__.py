"""A module for each kind of page. Each gathers what its template shows."""
