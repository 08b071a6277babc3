"""One run: how it starts or resumes, its events, its screen and what was shown."""
