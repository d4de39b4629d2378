"""A folder on another machine, reached by SFTP through the user's own ssh."""
