"""SQL for users: the functions, the read-only session, the output formats and the shell."""
