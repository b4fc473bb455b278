"""Many instances that differ in their numbers, solved together as the rows of a table."""
