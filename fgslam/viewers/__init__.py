"""Ways to look at a result: a picture, a report, and a live view."""
