"""Fields that a user gives: as expressions, as samples, or in files."""
