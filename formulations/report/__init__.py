"""What users read: the report, tables and figures."""
