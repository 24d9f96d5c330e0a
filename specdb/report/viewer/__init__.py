"""`specdb view`: a library in the browser, read-only and for this computer alone."""
