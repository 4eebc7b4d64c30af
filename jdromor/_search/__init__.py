"""The global search: starts, a race between them, and the winner's neighbours."""
