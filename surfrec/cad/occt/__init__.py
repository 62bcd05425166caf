"""Open CASCADE, which may crash and so works in a child process. Only the modules used there import it."""
