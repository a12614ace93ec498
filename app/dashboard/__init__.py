"""The dashboard: a static page that uses the public API only."""
