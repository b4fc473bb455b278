"""One module for each assumption of the field. Each adds to the statement what a user could have written."""
