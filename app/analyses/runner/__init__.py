"""Runs any analysis that is made of loss calculations, inline or as a job."""
