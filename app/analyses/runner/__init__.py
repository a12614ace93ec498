"""The one way to run an analysis, inline or as a job."""
